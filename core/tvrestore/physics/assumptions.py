"""What is taken to be true of a capture, beside its PSF and its noise. Users reach these as settings."""

from dataclasses import dataclass

from tvrestore.physics.noise import Gaussian
from tvrestore.physics.settings import Need, Settings, setting

BLUR = Need("with a PSF", lambda problem: problem.kernel is not None)
NO_BLUR = Need("with no PSF", lambda problem: problem.kernel is None)
SHARED = Need(
    "with Cauchy, Laplace or photon noise", lambda problem: problem.noise.softened(2) != problem.noise
)


@dataclass(frozen=True)
class Assumptions(Settings):
    defects: bool = setting(
        "padding, and hot pixels, stripes and overlays that the PSF cannot have made, are set aside",
        rule="on, but off for tv",
        kind=bool,
    )
    tracks: bool = setting(
        "among those, the long tracks of cosmic rays and the trails of satellites are filled in",
        rule="on for points in a FITS file",
        kind=bool,
        needs=BLUR,
    )
    bounds: bool = setting("pixels piled up at black or white are bounds, not measurements", True)
    soften: float = setting(
        "allows for the estimate's own error; 1 is the exact likelihood. It widens the core of Cauchy and "
        "Laplace noise so many times, and takes the variance of photon noise from so many pixels across",
        rule="by the noise model",
        least=1,
        needs=SHARED,
    )
    psf_error: float = setting(
        "the PSF's relative error: strong edges and stars are trusted less by so much, and do not ring",
        rule="by where the PSF came from",
        needs=BLUR,
    )
    sky: bool = setting(
        "nothing lies below a level background, except where the data do",
        rule="on, but off for tv",
        kind=bool,
        needs=BLUR,
    )
    smear: float = setting(
        "the noise's correlation along a row, beyond that down a column; negative for columns",
        rule="measured with the spectrum",
        least=-0.95,
        most=0.95,
        needs=Need("with a spectrum", lambda problem: problem.data.spectrum is not None),
    )
    noise_error: float = setting(
        "the likely error in the logarithm of the noise's level. The more it is, the less learned takes out",
        rule="estimated with the level, and 0 if that is given",
        needs=NO_BLUR,
        digits=2,
    )
    uneven: bool = setting(
        "the noise's level changes over the frame or between frames, and is measured in each place",
        rule="on if the noise is estimated and is found to",
        kind=bool,
        needs=Need("on noise with light tails", lambda problem: problem.noise.kinds == Gaussian.kinds),
    )
