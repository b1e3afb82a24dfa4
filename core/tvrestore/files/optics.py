"""From what microscopes record to the terms of `Optics`."""

# At 546 nm. That of oil is ISO 8036's.
_INDICES = {"oil": 1.518, "sil": 1.406, "glyc": 1.47, "water": 1.333, "air": 1.0, "dry": 1.0}
_CREDIBLE_PINHOLES = (0.05, 30)  # Airy units


def immersion_index(medium: object) -> float | None:
    """The refractive index of a medium that is only named."""
    name = str(medium).strip().lower()
    return next((index for start, index in _INDICES.items() if name.startswith(start)), None)


def airy_diameter(na: float, nm: float) -> float:
    """Of the Airy disk in the specimen, in micrometres."""
    return 1.22 * nm / 1000 / na


def airy_units(
    diameter: float | None, magnification: float | None, na: float | None, nm: float | None
) -> float | None:
    """A pinhole's size from its diameter in micrometres. With no magnification, that is in the specimen."""
    if not (diameter and na and nm):
        return None
    size = diameter / (magnification or 1) / airy_diameter(na, nm)
    return size if _CREDIBLE_PINHOLES[0] <= size <= _CREDIBLE_PINHOLES[1] else None
