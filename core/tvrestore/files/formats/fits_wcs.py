"""Places on the sky, by the world coordinates of a FITS file."""

import io
import re
from typing import Any

from astropy import coordinates, wcs
from astropy.io import fits

from tvrestore.arrays import Floats
from tvrestore.files.formats.fits_units import behind_primary
from tvrestore.files.hush import hushed
from tvrestore.image.picture import Metadata


def on_sky(metadata: Metadata, x: Floats, y: Floats) -> tuple[Floats, Floats] | None:
    """Right ascension and declination in ICRS degrees. None if the header has no celestial coordinates.

    Raises:
        ValueError: It has some, but they cannot be worked out.
    """
    with hushed():
        try:
            world = _world(metadata)
            if not world.has_celestial:
                return None
            degrees = world.all_pix2world(x, y, 0)  # in the order of the header's axes
            frame = _frame(world)
            places = coordinates.SkyCoord(
                degrees[world.wcs.lng], degrees[world.wcs.lat], unit="deg", frame=frame
            ).icrs
        except Exception as error:
            raise ValueError(str(error)) from error
    return places.ra.deg, places.dec.deg


def _world(metadata: Metadata) -> Any:
    """Tables of distortion are extensions of their own."""
    header = metadata.fits_header or ""
    others = b"".join(map(bytes, metadata.fits_others or ())) if re.search("CPDIS|D2IM|-TAB", header) else b""
    with fits.open(io.BytesIO(behind_primary(others))) as units:
        return wcs.WCS(fits.Header.fromstring(header), units, naxis=2)


def _frame(world: Any) -> Any:
    """astropy would take an ecliptic for the equator of the system that RADESYS names."""
    kind = world.wcs.lngtyp
    if kind == "ELON":
        return coordinates.BarycentricMeanEcliptic(equinox=getattr(_equatorial(world), "equinox", "J2000"))
    if kind == "RA":
        return _equatorial(world)
    return {"GLON": coordinates.Galactic, "SLON": coordinates.Supergalactic}[kind]()


def _equatorial(world: Any) -> Any:
    plain = wcs.WCS(naxis=2)
    plain.wcs.ctype, plain.wcs.radesys, plain.wcs.equinox = (
        ["RA---TAN", "DEC--TAN"],
        world.wcs.radesys,
        world.wcs.equinox,
    )
    return wcs.utils.wcs_to_celestial_frame(plain)
