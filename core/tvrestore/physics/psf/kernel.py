"""A PSF that is known, one that is still to be found, and the grid that an image wants it on."""

from dataclasses import dataclass, replace
from pathlib import Path

from tvrestore.arrays import Floats, Shape
from tvrestore.errors import InputError
from tvrestore.image.picture import Optics
from tvrestore.physics.operator import Variation

SMALL_KERNEL = 33  # a kernel up to this wide suits any image, however small
BAND_PEAKS = 4.0  # between the sharpest and the widest PSF of one telescope's bands


@dataclass(frozen=True)
class Grid:
    """What is known of the samples of an image, or of a PSF."""

    voxel: tuple[float, ...] | None = None
    """(y, x) or (z, y, x), in micrometres."""
    arcseconds: tuple[float, float] | None = None
    oversampling: float | None = None
    extent: Shape | None = None
    optics: Optics = Optics()  # noqa: RUF009  (it is frozen)
    side_view: bool = False


@dataclass(frozen=True)
class Psf:
    """A kernel that sums to 1 and is centred at `shape // 2`, with its spec if it has one."""

    kernel: Floats
    spec: str | None = None
    notes: tuple[str, ...] = ()
    grid: Grid = Grid()
    variation: Variation | None = None
    error: float | None = None
    """How wrong it is likely to be, as a share, if where it came from tells."""
    from_points: bool = False
    """Whether it was measured from points in the image that it is to restore."""
    of_channels: bool = False
    """Whether its file calls the first of its three axes channels. Many a Z stack is labelled so, too."""

    def looks_like_bands(self) -> bool:
        """A volume's PSF peaks in focus. In a stack of PSFs, each slice is as bright and about as sharp."""
        sums, peaks = self.kernel.sum(axis=(-2, -1)), self.kernel.max(axis=(-2, -1))
        return bool(sums.max() < 1.1 * sums.min() and peaks.max() < BAND_PEAKS * peaks.min())

    def trimmed(self) -> "Psf":
        """Without the zeros that made it as large as the others in a stack."""
        places = [at - n // 2 for at, n in zip(self.kernel.nonzero(), self.kernel.shape, strict=True)]
        spare = [
            max(n // 2 - max(-at.min(), at.max()), 0) for at, n in zip(places, self.kernel.shape, strict=True)
        ]
        window = tuple(
            slice(cut, n - cut + 1 - n % 2) for cut, n in zip(spare, self.kernel.shape, strict=True)
        )
        return replace(self, kernel=self.kernel[window])

    def check_fits(self, extent: Shape) -> None:
        """A PSF may be as large as the image, and no more than twice that."""
        shape, extent = self.kernel.shape, extent[-self.kernel.ndim :]
        if any(k > max(2 * n + 1, SMALL_KERNEL) for k, n in zip(shape, extent, strict=True)):
            raise InputError(
                f"The PSF ({by(shape)}) is over twice the size of the image ({by(extent)}). "
                "Its sizes are in pixels: check them, or crop the PSF."
            )


@dataclass(frozen=True)
class UnknownPsf:
    """A request to estimate the kernel: free-form (`auto`), within a family, or from `points`."""

    family: str
    size: int | None = None
    file: Path | None = None
    """Where the points are, if not in the image itself."""


def by(sizes: tuple[float, ...]) -> str:
    return " x ".join(f"{size:.4g}" for size in sizes)
