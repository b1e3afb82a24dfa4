"""Leica's LIF, through liffile. A sweep over wavelengths is read as channels, if there are no others."""

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from tvrestore.errors import InputError
from tvrestore.execution import paging
from tvrestore.files.formats import microscope
from tvrestore.files.optics import immersion_index
from tvrestore.files.series import Choice, choose, unread
from tvrestore.files.units import micrometres, positive, seconds
from tvrestore.image.picture import Header, Optics, Picture

_SWEEPS = {"\u03bb": "nm", "\u039b": "excitation"}
_DIMENSIONS = {"X": 1, "Y": 2, "Z": 3, "T": 4}
_AIRY_NM = 580.0  # the wavelength for which a pinhole is stated in Airy units, unless the file gives another


def probe(path: Path, series: Choice) -> Header:
    with liffile.LifFile(path) as file:
        return _layout(file.images[choose(_names(file, path), series)])[0]


def read(path: Path, budget: int | None, series: Choice) -> Picture:
    with liffile.LifFile(path) as file:
        names = _names(file, path)
        index = choose(names, series)
        image: Any = file.images[index]
        header, order = _layout(image)
        # The library reorders colours in place, so their map has to be a private one.
        stored = image.asarray(out="memmap", mode="c" if "S" in image.sizes else "r")
        pixels = paging.converted(stored.transpose(order), np.array, on_disk=bool(budget))
        rows = "Y" if "Y" in image.sizes else "Z"
        notes = () if rows == "Y" else ("This is a scan along X and Z, so its rows are depths.",)
        picture = microscope.picture(
            pixels,
            header.axes,
            name=names[index],
            voxel=[_step(image, axis) for axis in ("Z", rows, "X")],
            interval=_step(image, "T"),
            optics=_optics(image),
            notes=notes,
        )
        picture = replace(picture, metadata=replace(picture.metadata, side_view=rows == "Z"))
        return unread(picture, names, series, index)


def _names(file: Any, path: Path) -> list[str]:
    """Those of its images. The library passes over data that is cut short."""
    size = path.stat().st_size
    for image in file.images:
        memory = microscope.attributes(image.xml_element, "Memory")
        block = file.memory_blocks.get(memory.get("MemoryBlockID"))
        if int(memory.get("Size", 0)) and (block is None or block.offset + block.size > size):
            raise EOFError(f"the pixels of {image.path} run past its end")
    if not len(file.images):
        raise InputError("holds no image.")
    return [image.path for image in file.images]


def _sweep(image: Any) -> str | None:
    return None if "C" in image.sizes else next((axis for axis in _SWEEPS if axis in image.sizes), None)


def _layout(image: Any) -> tuple[Header, list[int]]:
    """The header, and the order of the stored axes in it."""
    if image.is_flim:
        raise InputError(f"{image.path} holds lifetimes (FLIM), not pixels. Choose another with `series`.")
    renamed = {_sweep(image): "C", "Z": "Z" if "Y" in image.sizes else "Y"}
    if image.sizes.get("S", 3) != 3:
        renamed["S"] = "other" if "C" in image.sizes or _sweep(image) else "C"
    axes = [renamed.get(axis, axis) for axis in image.sizes]
    order = sorted(range(len(axes)), key=lambda at: "YXS".find(axes[at]))
    letters = {**dict.fromkeys(_SWEEPS, "E"), "M": "R", "A": "A"}
    return microscope.header({axes[at]: image.shape[at] for at in order}, image.dtype, letters), order


def _step(image: Any, axis: str) -> float | None:
    """In micrometres or seconds. A length runs from the first sample to the last, and may be negative."""
    path = f"Data/Image/ImageDescription/Dimensions/DimensionDescription[@DimID='{_DIMENSIONS[axis]}']"
    found = microscope.attributes(image.xml_element, path)
    unit, steps = (seconds if axis == "T" else micrometres)(found.get("Unit")), image.sizes.get(axis, 1) - 1
    return positive(found.get("Length", "").lstrip("-"), unit / steps) if unit and steps else None


def _optics(image: Any) -> list[Optics]:
    root: Element = image.xml_element.find("Data/Image")
    main = [
        it for kind in ("Confocal", "Camera") for it in root.findall(f"Attachment/ATL{kind}SettingDefinition")
    ]
    # Older files list their settings as records.
    records = {
        it.get("Attribute") or it.get("Identifier"): it.get("Variant")
        for kind in ("Filter", "Scanner")
        for it in root.iter(f"{kind}SettingRecord")
    }
    stated = dict(main[0].attrib) if main else records
    lens = Optics(
        na=positive(stated.get("NumericalAperture")),
        immersion=positive(stated.get("RefractionIndex")) or immersion_index(stated.get("Immersion")),
        pinhole=positive(stated.get("PinholeAiry") or stated.get("dblPinholeAiry")),
    )
    passes = root.findall(".//LDM_Block_Sequential_List/ATLConfocalSettingDefinition") or main
    channels = [optics for setting in passes for optics in _detected(setting, main[:1], lens)]
    if (sweep := _sweep(image)) and sweep in image.coords:
        first = channels[0] if channels else lens
        channels = [
            replace(first, name=f"{nm:.4g} nm", **{_SWEEPS[sweep]: positive(nm)})
            for nm in image.coords[sweep] * 1e9
        ]
    if len(channels) != (count := image.sizes.get(sweep or "C", 1)):
        return [lens] * count
    reference = positive(stated.get("EmissionWavelengthForPinholeAiryCalculation")) or _AIRY_NM
    return [replace(it, pinhole=positive(it.pinhole, reference / (it.nm or reference))) for it in channels]


def _detected(setting: Element, main: list[Element], lens: Optics) -> list[Optics]:
    """A channel for each active detector: the middle of its band, and the nearest laser line below that."""
    found = [
        replace(lens, name=it.get("UserDefName") or None, nm=positive(it.get("EmissionWavelength")))
        for it in setting.iterfind("WideFieldChannelConfigurator/WideFieldChannelInfo")
    ]
    bands = {
        it.get("Channel"): it.attrib
        for owner in (*main, setting)
        for it in owner.iterfind("Spectro/MultiBand")
    }
    lasers = setting.iterfind("AotfList/Aotf/LaserLineSetting")
    lines = [positive(it.get("LaserLine")) or 0 for it in lasers if positive(it.get("IntensityDev"))]
    pinhole = positive(setting.get("PinholeAiry")) or lens.pinhole
    for detector in setting.iterfind("DetectorList/Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), {})
        low, high = (positive(band.get(side)) for side in ("LeftWorld", "RightWorld"))
        nm = (low + high) / 2 if low and high else None
        excitation = max((line for line in lines if nm and line < nm), default=None) or None
        name = band.get("DyeName", "").removeprefix("Leica/") or detector.get("Name")
        found.append(replace(lens, name=name, nm=nm, excitation=excitation, pinhole=pinhole))
    return found
