"""FITS has no mark for colour. The programs that stack colour frames write a cube of three planes."""

from collections.abc import Sequence

from tvrestore.image.layout import Image
from tvrestore.image.picture import Picture
from tvrestore.options import Options
from tvrestore.physics.psf.kernel import Psf, UnknownPsf
from tvrestore.physics.psf.specs import Request

CARD = 80  # characters
RGB_CUBE = (
    "The three planes were taken as colours, and restored together. To restore them apart, say "
    "`channel_axis=0` and give `psf` three times."
)


def is_rgb_cube(image: Image, requests: Sequence[Request], options: Options) -> bool:
    """It is so taken under one flat PSF or as a frame of a merge, unless the header or the options object."""
    if (
        not isinstance(image, Picture)
        or image.shape[:-2] != (3,)
        or not (header := image.metadata.fits_header)
    ):
        return False
    is_flat = [isinstance(it, UnknownPsf) or (isinstance(it, Psf) and it.kernel.ndim == 2) for it in requests]
    is_suited = is_flat == [True] or (not requests and options.frames == "merge")
    if not is_suited or options.volume or options.joint or (options.region or "").count(",") > 1:
        return False
    cards = (header[at : at + CARD].partition("/")[0] for at in range(0, len(header), CARD))
    return all("RGB" in card for card in cards if card.startswith("CTYPE3 "))
