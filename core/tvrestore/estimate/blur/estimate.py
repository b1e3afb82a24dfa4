"""The front door of blur estimation: choose a patch, fit kernels, and decide whether to believe the best."""

from dataclasses import dataclass, replace

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.errors import InputError
from tvrestore.estimate.blur.families import PARAMETRIC, fit_family
from tvrestore.estimate.blur.patch import Patch, choose_patches
from tvrestore.estimate.blur.score import Score
from tvrestore.estimate.blur.shake import free_form, sizes, tidied
from tvrestore.estimate.blur.spectrum import Spectrum
from tvrestore.estimate.blur.turning import corners
from tvrestore.execution.threads import mapped
from tvrestore.operators import kernels

FAMILIES = ("auto", *PARAMETRIC)

SMALLEST_PICTURE = 32
PATCH = 512  # pixels on a side, unless the kernel needs more: trades time for accuracy
PATCH_PER_KERNEL = 6
REACH = (63, 127)  # the widest parametric kernel, which between these is an eighth of the picture
WIDEST = 151  # of a free-form kernel, and no more than a quarter of the picture

# Each trades blur that is invented against blur that is missed.
LEAST_SPREAD = 0.7  # pixels: sharp photographs measure up to this
# By what factor a kernel must divide the spectrum's misfit: the more freedom it has, the more it must earn.
LEAST_GAIN = {"auto": 1.45, "motion": 1.6, "gaussian": 1.3, "disk": 1.3}
LEAST_SHAKE = 1.3  # pixels: with no family named, less is taken for the softness of the lens
LEAST_EVIDENCE, SURE_EVIDENCE = 0.18, 0.26  # over no blur, in nats a pixel

SLIGHT = (
    "No blur of more than about a pixel was found, so none was removed. If the picture is soft, give `psf`."
)
FEATURELESS = "The picture has too little structure to show its blur, so no blur was removed."
UNCLEAR = "No {} stands out, so no blur was removed. The picture may be sharp, or have too little structure."
UNSURE = "The blur that was found explains the picture only a little better than none. Check it with `plot`."


@dataclass(frozen=True)
class BlurEstimate:
    """A kernel, with its `spec` if it is of a parametric family; or no kernel. A `note` says why, or
    warns.
    """

    kernel: Floats | None
    spec: str | None = None
    note: str | None = None
    corners: Floats | None = None
    """If the blur changes across the frame, the kernels at its corners, whose mean is `kernel`."""


def estimate_blur(
    image: Floats, family: str, *, sigma: float, size: int | None = None, valid: Flags | None = None
) -> BlurEstimate:
    """Estimate the blur of a 2-D `image`.

    `sigma` is the noise's standard deviation, `size` the largest side that the kernel may have, and `valid`
    marks the pixels that can be trusted. The kernel is the image of a point: odd-sized, centred, sum 1.
    """
    if family not in FAMILIES:
        raise InputError(f"A blur's family is one of {', '.join(FAMILIES)}, not {family!r}.")
    side = min(image.shape)
    if side < SMALLEST_PICTURE:
        return BlurEstimate(None, note=FEATURELESS)
    usual = min(WIDEST, side // 4) if family == "auto" else int(np.clip(side // 8, *REACH))
    reach = min(size or usual, side // 2) | 1
    valid = np.ones(image.shape, bool) if valid is None else valid
    patches = choose_patches(image, valid, sigma, max(PATCH, PATCH_PER_KERNEL * reach))
    if not patches:
        return BlurEstimate(None, note=FEATURELESS)
    if family != "auto":
        return _in_family(patches, family, reach)
    found = _any_blur(patches, reach)
    if found.kernel is None or found.spec:
        return found
    nodes = corners(image, valid, sigma, found.kernel)
    if nodes is None or (size and nodes.shape[-1] > size):
        return replace(found, kernel=tidied(found.kernel))
    return replace(found, kernel=nodes.mean(axis=(0, 1)), corners=nodes if len(nodes) > 1 else None)


def _spectrum(patch: Patch, reach: int) -> Spectrum:
    return Spectrum(patch, 2 * max(reach, min(REACH[0], min(patch.pixels.shape) // 2)) + 2)


def _in_family(patches: list[Patch], family: str, reach: int) -> BlurEstimate:
    """The picture itself must bear the spectrum out: a scene at many depths can pass for one wide disk."""

    def attempt(patch: Patch) -> tuple[float, Floats, str, Patch, Spectrum]:
        spectrum = _spectrum(patch, reach)
        kernel, spec = fit_family(family, spectrum, reach)
        return spectrum.gain(kernel), kernel, spec, patch, spectrum

    gain, kernel, spec, patch, spectrum = max(map(attempt, patches), key=lambda found: found[0])
    if kernels.spread(kernel) < LEAST_SPREAD:
        return BlurEstimate(None, note=SLIGHT)
    if gain < LEAST_GAIN[family] or Score(patch, spectrum)(kernel) < 0:
        return BlurEstimate(None, note=UNCLEAR.format(f"{family} blur"))
    return BlurEstimate(kernel, spec)


def _any_blur(patches: list[Patch], reach: int) -> BlurEstimate:
    """Free-form kernels, parametric ones and no blur are all judged by their evidence.

    The spectrum must bear the winner out: a scene's own stripes can pass for a faint streak along them.
    """
    gain, kernel, spec, spectrum = max((_likeliest(it, reach) for it in patches), key=lambda each: each[0])
    if kernels.spread(kernel if spec else tidied(kernel)) < LEAST_SHAKE:
        return BlurEstimate(None, note=SLIGHT)
    if gain < LEAST_EVIDENCE or spectrum.gain(kernel) < LEAST_GAIN["auto"]:
        return BlurEstimate(None, note=UNCLEAR.format("blur"))
    return BlurEstimate(kernel, spec, UNSURE if gain < SURE_EVIDENCE else None)


def _likeliest(patch: Patch, reach: int) -> tuple[float, Floats, str | None, Spectrum]:
    score, widest = Score(patch, _spectrum(patch, reach)), min(reach, REACH[0])
    spectrum = _spectrum(patch.richest(PATCH), widest)

    def scored(kind: float | str) -> tuple[float, Floats, str | None, Spectrum]:
        """A family, or the size of a free-form kernel."""
        kernel, spec = (
            fit_family(kind, spectrum, widest) if isinstance(kind, str) else (free_form(patch, kind), None)
        )
        return score(kernel), kernel, spec, score.spectrum

    kinds: list[float | str] = [*sizes(reach), *PARAMETRIC]
    return max(mapped(scored, kinds), key=lambda each: each[0])
