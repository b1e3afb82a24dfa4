"""The objective and the channels in OME-XML."""

from xml.etree.ElementTree import Element

from tvrestore.files.optics import airy_units, immersion_index
from tvrestore.files.units import micrometres, positive
from tvrestore.image.picture import Optics


def read(root: Element) -> tuple[Optics, ...]:
    """Those of the first image, one for each channel; none if the document says nothing of them."""
    image = root.findall("{*}Image")[0]
    settings = next((dict(it.attrib) for it in image.findall("{*}ObjectiveSettings")), {})
    lenses = [dict(it.attrib) for it in root.findall("{*}Instrument/{*}Objective")]
    used = [lens for lens in lenses if lens.get("ID") == settings.get("ID")] or lenses
    lens = used[0] if len(used) == 1 else {}
    na = positive(lens.get("LensNA"))
    immersion = (
        positive(settings.get("RefractiveIndex"))
        or immersion_index(settings.get("Medium"))
        or immersion_index(lens.get("Immersion"))
    )
    magnification = positive(lens.get("CalibratedMagnification") or lens.get("NominalMagnification"))
    found = []
    for channel in image.findall("{*}Pixels/{*}Channel") or [Element("Channel")]:
        nm, excitation = (
            positive(_length(channel, f"{kind}Wavelength", "nm"), 1000) for kind in ("Emission", "Excitation")
        )
        pinhole = airy_units(_length(channel, "PinholeSize", "um"), magnification, na, nm or excitation)
        found.append(Optics(channel.get("Name") or None, na, nm, excitation, immersion, pinhole=pinhole))
    return tuple(found) if any(optics != Optics() for optics in found) else ()


def _length(element: Element, name: str, usual_unit: str) -> float | None:
    return positive(element.get(name), micrometres(element.get(f"{name}Unit", usual_unit)))
