"""The objective and the channels in OME-XML."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement

from tvrestore.files.optics import airy_diameter, airy_units, immersion_index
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
        nm, excitation = (_length(channel, f"{kind}Wavelength", "nm") for kind in ("Emission", "Excitation"))
        pinhole = airy_units(_length(channel, "PinholeSize", "um"), magnification, na, nm or excitation)
        # The scan head magnifies too, by up to about four times, and the schema has no place for that.
        size = {"widest_pinhole" if magnification else "pinhole": pinhole}
        found.append(Optics(channel.get("Name") or None, na, nm, excitation, immersion, **size))
    return tuple(found) if any(optics != Optics() for optics in found) else ()


def write(root: Element, channels: Sequence[Optics]) -> None:
    """Add them to a new document. With no magnification given, a pinhole's size is that in the specimen."""
    image = root.findall("{*}Image")[0]
    namespace, elements = image.tag.removesuffix("Image"), image.findall("{*}Pixels/{*}Channel")
    if len(elements) != len(channels):
        return
    for element, optics in zip(elements, channels, strict=True):
        na, nm = channels[0].na, optics.nm or optics.excitation
        values = {
            "Name": optics.name,
            "EmissionWavelength": optics.nm,
            "ExcitationWavelength": optics.excitation,
            "PinholeSize": optics.pinhole and na and nm and optics.pinhole * airy_diameter(na, nm),
        }
        element.attrib |= {key: str(value) for key, value in values.items() if value}
    na, immersion = channels[0].na, channels[0].immersion
    if na or immersion:
        instrument = Element(namespace + "Instrument", ID="Instrument:0")
        SubElement(instrument, namespace + "Objective", {"LensNA": str(na)} if na else {}, ID="Objective:0")
        root.insert(list(root).index(image), instrument)
        index = {"RefractiveIndex": str(immersion)} if immersion else {}
        at = list(image).index(image.findall("{*}Pixels")[0])
        image[at:at] = [
            Element(namespace + "InstrumentRef", ID="Instrument:0"),
            Element(namespace + "ObjectiveSettings", index, ID="Objective:0"),
        ]


def _length(element: Element, name: str, unit: str) -> float | None:
    """In `unit`, which is also the schema's default for it."""
    stated, usual = micrometres(element.get(f"{name}Unit", unit)), micrometres(unit)
    return positive(element.get(name), stated and usual and stated / usual)
