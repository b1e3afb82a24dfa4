"""Every warning, declared once. Its name is a promise to scripts; its words are not."""

from dataclasses import dataclass
from enum import Enum


class Flag(Enum):
    NEGATIVE_COUNTS = (
        "{share:.0%} of the pixels are negative, which {model} noise cannot be, so the result has too much "
        "light. If a background was subtracted, use `noise=poisson-gaussian`."
    )
    CLIPPED = (
        "Peaks grew past the range of the pixel type, which clipped {share:.0%} of the light. "
        "Use `dtype=float32`."
    )
    POOR_FIT = (
        "The result explains the image badly: more was taken out of it than its noise. Lower `strength`, or "
        "leave `noise` to be estimated{psf}."
    )
    NOISE_UNDERSTATED = (
        "The image has {factor:.2g} times the noise that was given, so {effect}. "
        "Leave `noise` to be estimated."
    )
    RIPPLES = (
        "The result has ripples or amplified noise. The PSF may be too wide or of the wrong shape: check "
        "`psf`, "
        "or raise `strength`."
    )
    LIGHT_CHANGED = "The result has {more} light than the image. Check `noise`, and try `positive=False`."
    FRAME_LEFT_OUT = "Frame {frame} could not be aligned with the first, and was left out."
    NOT_CONVERGED = (
        "The solver stopped at its limit of {limit} iterations, before it converged. Raise `max_iter`."
    )

    def __call__(self, **facts: object) -> "Diagnostic":
        return Diagnostic(self.name.lower().replace("_", "-"), self.value.format(**facts))


@dataclass(frozen=True)
class Diagnostic:
    flag: str
    words: str
