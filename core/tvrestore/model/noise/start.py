"""A first guess that outliers do not spoil."""

from tvrestore.arrays import Flags, Floats
from tvrestore.model.noise import Noise
from tvrestore.operators.filling import fill


def first_guess(
    observed: Floats, known: Flags | None, noise: Noise, low: float, high: float
) -> tuple[Floats, Flags | None]:
    """The guess for `(channels, *space)`, and the pixels that are measurements (None for all)."""
    destroyed = noise.destroyed(observed, low, high)
    if destroyed is not None:
        known = ~destroyed if known is None else known & ~destroyed
        return fill(observed, known, (low + high) / 2), known
    return noise.cleaned(observed), known
