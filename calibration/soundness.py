"""Train the network of `tvrestore.assess.proof`. It needs no PyTorch, and about half an hour of a core.

Kernels that are right, mismeasured, wrong and estimated are each tried.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import ndimage, signal

import cases
import shares
from scenes import Rng, Scenes, any_kernel, between, shake
from tvrestore import fitted
from tvrestore.assess import proof, selection
from tvrestore.operators import kernels
from tvrestore.pipeline import finding


def _given(rng: Rng, scenes: Scenes) -> cases.Case:
    """Often with the allowance for error that an estimated kernel gets."""
    noise = cases.level("gaussian", 0.002, 0.03)
    case = cases.picture(noise, blurred=True, told=False, colour=0.1, side=160)(rng, scenes)
    wider = ndimage.zoom(kernels.cropped(case.psf, max(case.psf.shape) // 2), rng.uniform(1.1, 1.8), order=1)
    kinds = case.psf, case.psf, *(cases.mismeasured(rng, case.psf) for _ in range(3)), wider, any_kernel(rng)
    error = rng.choice([fitted.PSF_ERROR, fitted.FREE_FORM_ERROR, fitted.FAMILY_ERROR])
    return replace(case, psf=kinds[rng.integers(len(kinds))], options={"settings": {"psf_error": error}})


def _wide_shake(rng: Rng, scenes: Scenes, side: int = 256) -> cases.Case:
    """With a kernel that is about as wrong as an estimate of it would be."""
    kernel = shake(rng, 2 * int(rng.integers(10, 36)) + 1)
    scene = ndimage.gaussian_filter(scenes.crop(rng, side, 1)[0], rng.uniform(0, 0.8))
    light = signal.fftconvolve(np.pad(scene, len(kernel) // 2, "symmetric"), kernel, "valid")
    seen = np.rint(255 * rng.normal(light, between(rng, 0.001, 0.01)).clip(0, 1)).astype(np.uint8)
    options = {"settings": {"psf_error": fitted.FREE_FORM_ERROR}}
    return cases.Case(scene, seen, cases.mismeasured(rng, kernel), options)


def trials(scenes: Scenes, seed: int, count: int) -> Iterator[shares.Trial]:
    rng = np.random.default_rng(seed)
    makers = [*[_given, cases.missed_focus] * 9, *[_given, cases.unknown_family] * 4, cases.mild_shake]
    makers += [_wide_shake] * 6
    for make in itertools.islice(itertools.cycle(makers), count):
        case, proofs = make(rng, scenes), []

        def noted(*given: object, proofs: list[proof.Proof] = proofs) -> proof.Proof:
            proofs.append(proof.proof(*given))
            return mock.Mock(share=1.0, gain=1.0)

        with (
            mock.patch.object(finding, "proof", noted),
            mock.patch.object(selection, "proof", noted),
            mock.patch.object(finding, "SCALES", [float(rng.choice([1, 1, *finding.SCALES]))]),
        ):
            result = case.restored().image.clip(0, 1)
        if proofs:
            yield proofs[0].signs, shares.errors(case.clean, case.seen / 255, result)


if __name__ == "__main__":
    shares.main("soundness", __doc__, trials, 750, shares.Price(harm=1.5, decay=0.004))
