"""What was done to a picture, in words and in the picture's own units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvrestore import Picture, Result
from tvrestore.arrays import Floats
from tvrestore.execution.paging import blocks
from tvrestore.physics.noise import parse_noise
from tvrestore.physics.psf import Request, UnknownPsf, by, widths
from tvrestore.physics.psf.optics import Microscope
from tvrestore.quantities import listed, parse_number

AXES = {"Z": "planes", "T": "frames", "C": "channels", "Y": "rows", "X": "columns"}
TYPES = {"u": "integers", "i": "signed integers", "f": "floats"}
SHAPES = {
    "gaussian": "a Gaussian with a standard deviation of {0} pixels",
    "disk": "a disk with a radius of {0} pixels",
    "box": "a square {0} pixels wide",
    "motion": "a straight motion of {0} pixels at {1} degrees",
    "moffat": "a Moffat profile with a full width at half maximum of {0} pixels",
    "airy": "an Airy pattern with its first dark ring at {0} pixels",
}
OPTICS = {
    "na": "numerical aperture {}",
    "nm": "emission at {} nm",
    "excitation": "excitation at {} nm",
    "immersion": "immersion index {}",
    "sample": "sample index {}",
    "depth": "depth {} \u00b5m",
    "pinhole": "pinhole {} Airy units",
    "sheet": "sheet {} \u00b5m thick",
}


def number(value: float) -> str:
    """Three digits, with no exponent where it can be read without."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.3g}"


def channel_names(picture: Picture, count: int) -> list[str]:
    names = [it.name for it in picture.metadata.optics]
    if picture.metadata.mosaic and count == 4:
        names = [f"{colour} at site {at}" for at, colour in enumerate(picture.metadata.mosaic)]
    return [(len(names) == count and names[at]) or f"channel {at}" for at in range(count)]


@dataclass(frozen=True)
class Wording:
    """A sentence that does not apply is empty."""

    picture: Picture
    result: Result
    requests: Sequence[Request]
    full_scale: float
    has_variance: bool
    is_frame: bool
    """Whether the picture is one file of a film."""

    def facts(self, saved: np.dtype[np.generic]) -> dict[str, str]:
        result = self.result
        methods = self._by_channel(result.method.split(","))
        weights = self._by_channel([number(it) for it in np.ravel(result.weight or [])])
        facts = {
            "Image": f"{self._size()}, saved as {8 * saved.itemsize}-bit {TYPES[saved.kind]}",
            "Method": methods + (", with a trained prior" if result.backend else ", with no trained prior"),
            "Weight of the prior": "" if result.weight == 1 else weights,
            "Neighbours": self.neighbours,
            "Noise": self.noise_sentence,
            "JPEG": self.compression,
            "Blur": f"{self.blur_sentence} {self.resolution}",
            "Left out": self.left_out,
            "Frames": f"{len(result.frames)}, of which the first is shown as the input" * bool(result.frames),
        }
        return {name: words for name, words in facts.items() if words}

    @property
    def subject(self) -> str:
        lengths = self._lengths()
        return (
            "film" if self.is_frame or "T" in lengths else "stack" if set(lengths) - set("CYX") else "image"
        )

    @property
    def neighbours(self) -> str:
        result, lengths = self.result, self._lengths()
        is_volume = result.options.volume or any(it.ndim == 3 and len(it) > 1 for it in result.psfs)
        helping = [
            AXES[axis]
            for axis in ("T" if is_volume else "ZT")
            if axis in lengths or (axis == "T" and self.is_frame)
        ]
        sentences = ["The planes of a stack were restored as one volume."] * is_volume
        if result.options.joint and (helping or not is_volume):
            sentences.append(f"Neighbouring {listed(helping or ['planes'])} were denoised together.")
        return " ".join(sentences)

    @property
    def noise_sentence(self) -> str:
        if self.has_variance:
            return "The noise of each pixel was taken from a map of its variance."
        noises = [self._noise(it.name, it.level) for it in parse_noise(str(self.result.noise)).levels]
        source = "estimated from the image" if self.result.noise.estimated else "given"
        spectrum = " It is correlated between neighbouring pixels." * bool(self.result.spectrum)
        return f"The noise was {source}: {self._by_channel(noises)}.{spectrum}"

    @property
    def compression(self) -> str:
        is_removed = self.picture.metadata.quantisation and self.result.backend
        return "The artefacts of its JPEG compression were treated as damage to remove." * bool(is_removed)

    @property
    def blur_sentence(self) -> str:
        result = self.result
        light = ", in linear light" * (result.light == "linear")
        if result.psf is None and result.backend and UnknownPsf("defocus") in self.requests:
            return "Missed focus was estimated from the image, place by place, and removed."
        if result.psf is None:
            return "No blur was found, so none was removed." if self.requests else "No blur was removed."
        shapes = self._by_channel([_psf(*it) for it in zip(result.psf_specs, result.psfs, strict=False)])
        origins = listed(list(dict.fromkeys(map(_origin, self.requests))))
        varies = " It changes across the frame, and this is its form in the middle." * result.psf_varies
        return f"Blur was removed{light}. The point spread function was {origins}: {shapes}.{varies}"

    @property
    def resolution(self) -> str:
        if not self.result.resolution:
            return ""
        width = number(self.result.resolution)
        return f"The result is shown through a Gaussian {width} pixels wide at half maximum."

    @cached_property
    def left_out(self) -> str:
        count = sum(int(np.isnan(block).sum()) for block in blocks(np.asarray(self.result.residual)))
        return f"{count:,} value{'s' * (count > 1)} as missing, flawed or not of the scene" * bool(count)

    def _lengths(self) -> dict[str, int]:
        pairs = zip(self.picture.axes, self.result.image.shape, strict=True)
        return {axis: n for axis, n in pairs if axis != "S" and (n > 1 or axis in "YX")}

    def _size(self) -> str:
        pairs = zip(self.picture.axes, self.result.image.shape, strict=True)
        sizes = " \u00d7 ".join(
            f"{n:,} {AXES.get(axis, 'pages')}" for axis, n in pairs if axis in self._lengths()
        )
        voxel = self.picture.metadata.voxel
        return sizes + ", in colour" * self.picture.colour + (f", {by(voxel)} \u00b5m apart" if voxel else "")

    def _by_channel(self, texts: Sequence[str]) -> str:
        if len(set(texts)) < 2:
            return "".join(texts[:1])
        names = channel_names(self.picture, len(texts))
        return "; ".join(f"for {name}, {text}" for text, name in zip(texts, names, strict=True))

    def _noise(self, model: str, level: Sequence[float]) -> str:
        def amount(fraction: float) -> str:
            return f"{number(fraction * self.full_scale)} {self._unit}"

        first, *others = level
        photons = f"photon noise at {amount(1 / (first or math.inf))} per photon"
        match model:
            case "gaussian":
                return f"Gaussian, with a standard deviation of {amount(first)}"
            case "poisson":
                return photons
            case "poisson-gaussian":
                return f"{photons}, plus Gaussian noise with a standard deviation of {amount(others[0])}"
            case "camera":
                low, high = (amount(end(others[1:])) for end in (min, max))
                return f"varying with brightness, with a standard deviation from {low} to {high}"
            case "impulse" | "random-impulse":
                kind = "salt-and-pepper" if model == "impulse" else "random"
                return f"{kind} impulses in {number(100 * first)}% of the pixels"
            case "speckle":
                return f"speckle of {number(first)} looks"
        return f"{model.capitalize()}, with a scale of {amount(first)}"

    @cached_property
    def _unit(self) -> str:
        if header := self.picture.metadata.fits_header:
            from astropy.io import fits

            from tvrestore.files.formats.fits_cards import value

            if unit := str(value(fits.Header.fromstring(header), "BUNIT", "")).strip():
                return unit
        return "of the file's units" if self.picture.dtype.kind == "f" else "counts"


def _psf(spec: str | None, kernel: Floats) -> str:
    kind, _, rest = (spec or "").lower().partition(":")
    if kind in SHAPES:
        return SHAPES[kind].format(*(number(parse_number(it)) for it in rest.split(",")), 0)
    if "=" in rest:
        pairs = (it.partition("=")[::2] for it in rest.split(","))
        optics = ", ".join(OPTICS[key].format(f"{float(it):.4g}") for key, it in pairs)
        return f"that of a {kind} microscope ({optics})"
    return (
        f"a kernel of {by(kernel.shape)} samples, {by(tuple(widths(kernel).round(1)))} wide at half maximum"
    )


def _origin(request: Request) -> str:
    if isinstance(request, Microscope):
        return "computed from the optics (Gibson and Lanni, 1992)"
    if not isinstance(request, UnknownPsf):
        return "given"
    if request.family == "points":
        return "measured on the image's point sources"
    return "estimated from the image" + " (after Levin et al., 2011)" * (request.family == "auto")
