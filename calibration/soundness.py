"""The law that says how much of a deblurring is sound, from the signs of `tvrestore.assess.proof`.

Kernels that are right, mismeasured, wrong and estimated are each tried. The law is fitted for the PSNR of
the blend that it would choose, in which harm counts several times over.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import ndimage, optimize, special

import cases
from scenes import Rng, Scenes, any_kernel
from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.assess import proof, selection
from tvrestore.operators import kernels
from tvrestore.pipeline import finding
from tvrestore.quantities import Record

HARM_PRICE, RIDGE = 3.0, 0.002


def _given(rng: Rng, scenes: Scenes) -> cases.Case:
    case = cases.picture(cases.level("gaussian", 0.002, 0.03), blurred=True, told=False, side=160)(
        rng, scenes
    )
    wider = ndimage.zoom(kernels.cropped(case.psf, max(case.psf.shape) // 2), rng.uniform(1.1, 1.8), order=1)
    kinds = case.psf, case.psf, cases.mismeasured(rng, case.psf), wider, any_kernel(rng)
    return replace(case, psf=kinds[rng.integers(len(kinds))])


def trials(scenes: Scenes, seed: int, count: int) -> Iterator[tuple[Floats, Floats]]:
    """The signs, and the squared error over the input's, as a polynomial in the share."""
    rng = np.random.default_rng(seed)
    makers = (
        _given,
        cases.missed_focus,
        _given,
        cases.unknown_family,
        cases.missed_focus,
        _given,
        cases.mild_shake,
    )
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
            way, error = result - case.seen / 255, case.seen / 255 - case.clean
            squares = [np.mean(way**2), 2 * np.mean(way * error), np.mean(error**2)]
            yield proofs[0].signs, np.divide(squares, squares[-1])


def fit(done: list[tuple[Floats, Floats]]) -> Record:
    signs, errors = map(np.array, zip(*done, strict=True))

    def cost(law: Floats) -> float:
        losses = 10 * np.log10(np.polyval(errors.T, special.expit(signs @ law)))
        return float(np.mean(losses + HARM_PRICE * losses.clip(0)) + RIDGE * law[1:] @ law[1:])

    law = optimize.minimize(cost, np.zeros(signs.shape[1])).x
    return Record(**dict(zip(vars(fitted.SOUND_SHARE), law.round(2).tolist(), strict=True)))


def sound_share(scenes: Scenes, count: int = 280) -> Record:
    return fit(list(trials(scenes, 0, count)))
