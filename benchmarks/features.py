"""Every feature through the command, Python and the plug-in, on a small input and one ten times as large.

    python benchmarks/features.py [NAME ...] [--napari PYTHON] [--kinds]

The inputs are generated (see generated.py). The command's time includes start-up, reading and writing. That
of Python and the plug-in is the call's alone. The growth is Python's: 10 is in proportion to the size.
`--napari` names an interpreter that has the plug-in, such as build/napari-venv/bin/python.

With `--kinds`, dark, flat, crowded and periodic pictures of one size are timed beside an ordinary one.
"""

import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage, signal
from skimage import data

import generated
import tvrestore
from measuring import Run, Table, parser, process, scratch
from pictures import Pixels
from tvrestore.methods.table import METHODS

SIDE = 400  # of a small picture
CALL = """
import json, pathlib, sys, time, tvrestore
names, keywords = json.loads(sys.argv[2]), json.loads(sys.argv[3])
pictures = [tvrestore.read(it) for it in names]
picture = pictures[0]
getattr(tvrestore, "restore")  # loads the library
if "napari" in sys.argv[1]:
    from napari.layers import Image
    from tvrestore_napari.layers import Source
    layer = Image(picture.pixels, rgb=picture.colour, axis_labels=list(picture.axes.rstrip("S")))
    steps = [float(it) for it in keywords.get("spacing", "1").split(",")]
    layer.scale = steps * (1 if "spacing" in keywords else layer.ndim)
    psf = keywords.get("psf")
started = time.perf_counter()
exec(sys.argv[1])
print(json.dumps({"seconds": time.perf_counter() - started}))
"""
RESTORE = "tvrestore.restore(pictures if pictures[1:] else picture, **keywords)"
PLUG_IN = "Source.of(layer).restored(psf, 1.0, (), lambda *_: None)  # napari"


def photograph(side: int) -> list[str]:
    generated.write_camera_jpeg("in.jpg", side, side)
    return ["in.jpg"]


def shaken(side: int) -> list[str]:
    seen, kernel = generated.shaken(side, side)
    np.save("psf.npy", kernel)
    return _written("in.png", seen)


def grey(side: int) -> list[str]:
    return _written("in.png", tvrestore.read(*shaken(side)).pixels[..., 1])


def soft(side: int) -> list[str]:
    seen = tvrestore.blur(generated.mosaic(data.astronaut(), side, side), "disk:3")
    return _written("in.png", tvrestore.add_noise(seen, "gaussian:0.005", rng=0))


def sky(side: int) -> list[str]:
    return _written("in.fits", generated.sky(side)[0])


def stack(side: int) -> list[str]:
    return _written("in.tif", tvrestore.Picture(generated.tiled_stack((32, side // 3, side // 3))[0], "ZYX"))


def film(side: int) -> list[str]:
    """It grows in time."""
    rng, scene = np.random.default_rng(0), data.cell()[200:460, 150:410] / 20
    corners = rng.integers(4, size=(side**2 // 5000, 2))
    frames = [rng.poisson(scene[y : y + 256, x : x + 256]) for y, x in corners]
    return _written("in.tif", tvrestore.Picture(np.array(frames, np.uint16), "TYX"))


def burst(side: int) -> list[str]:
    scene = generated.mosaic(data.astronaut(), side + 12, side + 12)
    frames = (
        tvrestore.add_noise(scene[2 * at :, 3 * at :][:side, :side], "gaussian:0.05", rng=at)
        for at in range(5)
    )
    return [_written(f"{at}.png", it)[0] for at, it in enumerate(frames)]


def night(side: int) -> list[str]:
    rng, light = np.random.default_rng(0), generated.stars(side + 24)
    frames = (generated.exposed(rng, 3 * light[3 * at :, 2 * at :][:side, :side]) for at in range(8))
    return [_written(f"{at}.fits", it)[0] for at, it in enumerate(frames)]


def raw(side: int) -> list[str]:
    y, x = np.indices((side // 2 * 2,) * 2)
    light = (generated.mosaic(data.astronaut(), *y.shape)[y, x, y % 2 + x % 2] / 255) ** 2.2
    pixels = (256 + 8 * np.random.default_rng(0).poisson(400 * light)).astype(np.uint16)
    tags = [(50706, "B", 4, b"\1\4\0\0"), (33421, "H", 2, (2, 2)), (33422, "B", 4, b"\0\1\1\2")]
    tags += [(50714, "H", 1, 256), (50717, "H", 1, 4095)]
    tifffile.imwrite("in.dng", pixels, photometric="cfa", extratags=tags, metadata=None)
    return ["in.dng"]


def stored(suffix: str, kind: type) -> Callable[[int], list[str]]:
    """These are three times as wide."""
    return lambda side: _written(f"in{suffix}", generated.shaken(3 * side, 3 * side)[0][..., 1].astype(kind))


def _written(name: str, image: Pixels | tvrestore.Picture) -> list[str]:
    tvrestore.write(name, image)
    return [name]


@dataclass(frozen=True)
class Feature:
    make: Callable[[int], list[str]]
    keywords: dict[str, Any] = field(default_factory=dict)
    """Which are also the command's options, unless it has its own `words`."""
    words: str | None = None
    call: str | None = RESTORE

    def command(self, names: list[str]) -> Run:
        options = "".join(f" --{key} {value}" for key, value in self.keywords.items())
        words = (self.words or f"restore IN -o OUT{options}").replace("IN", " ".join(names))
        words = words.replace("OUT", "out" + "".join(Path(names[0]).suffixes))
        return process(sys.executable, "-m", "tvrestore_cli", *words.split(), "--json")

    def called(self, names: list[str], code: str, python: str = sys.executable) -> Run:
        return process(python, "-c", CALL, code, json.dumps(names), json.dumps(self.keywords))

    @property
    def is_in_plug_in(self) -> bool:
        return self.call == RESTORE and self.keywords.keys() <= {"psf", "spacing"} and self.make is not raw


COPY = "tvrestore.write('out' + ''.join(pathlib.Path(names[0]).suffixes), tvrestore.read(names[0]))"
FORMATS = {
    ".png": np.uint8,
    ".jpg": np.uint8,
    ".tif": np.uint16,
    ".fits": np.float32,
    ".mrc": np.float32,
    ".ome.zarr": np.uint16,
}
FEATURES = {
    "denoise": Feature(photograph),
    "deblur": Feature(shaken, {"psf": "psf.npy"}),
    "auto": Feature(shaken, {"psf": "auto"}),
    "defocus": Feature(soft, {"psf": "defocus"}),
    "points": Feature(sky, {"psf": "points"}),
    "catalog": Feature(
        sky, {"psf": "points", "catalog": True}, "restore IN -o OUT --psf points --catalog out.csv"
    ),
    "raw": Feature(raw),
    "burst": Feature(burst, {"frames": "merge"}),
    "night": Feature(night, {"frames": "merge", "psf": "points"}),
    "film": Feature(film),
    "widefield": Feature(stack, {"psf": generated.WIDEFIELD, "spacing": generated.SPACING}),
    "region": Feature(shaken, {"psf": "psf.npy", "region": "100:300,100:300"}),
    "report": Feature(photograph, words="restore IN -o OUT --report out.html", call=None),
    **{
        name: Feature(grey, {"psf": "psf.npy", "method": name})
        for name in METHODS
        if name not in ("learned", "points", "emission")
    },
    "score": Feature(
        shaken, words="score IN IN", call="tvrestore.psnr(picture, picture), tvrestore.ssim(picture, picture)"
    ),
    "blur": Feature(shaken, words="blur IN -o OUT --psf disk:9", call="tvrestore.blur(picture, 'disk:9')"),
    "add-noise": Feature(
        shaken,
        words="add-noise IN -o OUT --noise poisson:99",
        call="tvrestore.add_noise(picture, 'poisson:99')",
    ),
    **{
        it[1:]: Feature(stored(it, kind), words="blur IN -o OUT --psf box:1", call=COPY)
        for it, kind in FORMATS.items()
    },
}


def costs(feature: Feature, side: int, napari: str | None) -> tuple[float | None, ...]:
    """The seconds through each interface, and the command's peak."""
    with scratch():
        names = feature.make(side)
        run = feature.command(names)
        python = feature.call and feature.called(names, feature.call).report["seconds"]
        plug_in = (
            feature.called(names, PLUG_IN, napari).report["seconds"]
            if napari and feature.is_in_plug_in
            else None
        )
    return run.elapsed, python, plug_in, run.peak


def kinds(side: int = 2 * SIDE) -> None:
    rng, ordinary = np.random.default_rng(0), generated.mosaic(data.camera(), side, side) / 255
    scenes = {
        "Ordinary": ordinary,
        "Dark": 0.3 * ordinary**5,
        "Flat": np.full_like(ordinary, 0.4),
        "Crowded": 0.02
        + ndimage.gaussian_filter(rng.pareto(1.2, ordinary.shape) * (rng.random(ordinary.shape) < 0.02), 0.5)
        / 2,
        "Periodic": 0.5 + 0.3 * signal.square(np.add.outer(np.arange(side), np.arange(side) * 0.3) / 2),
    }
    table = Table("`--psf`", *(f"{it} (s)" for it in scenes))
    for psf in (None, "gaussian:1.5", "auto", "defocus"):
        seconds = []
        for scene in scenes.values():
            with scratch():
                light = tvrestore.blur(scene, "gaussian:1.5") if psf else scene
                names = _written("in.png", tvrestore.add_noise(light, "gaussian:0.01", rng=0, dtype="uint8"))
                seconds.append(Feature(grey, {"psf": psf} if psf else {}).command(names).elapsed)
        table.row(psf or "None", *(f"{it:.1f}" for it in seconds))


def main() -> None:
    options = parser(__doc__)
    options.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(FEATURES)}; all by default")
    options.add_argument("--napari", type=lambda it: str(Path(it).absolute()), metavar="PYTHON")
    options.add_argument("--kinds", action="store_true")
    asked = options.parse_args()
    if asked.kinds:
        return kinds()
    table = Table("Feature", "Command (s)", "Python (s)", "Plug-in (s)", "Peak (MiB)", "Growth")
    for name in asked.names or FEATURES:
        small, large = (costs(FEATURES[name], it, asked.napari) for it in (SIDE, round(SIDE * 10**0.5)))
        pairs = zip(small, large, (2, 2, 2, 0), strict=True)
        cells = [
            "" if one is None else f"{one:.{digits}f}, {other:.{digits}f}" for one, other, digits in pairs
        ]
        at = int(small[1] is not None)
        table.row(name, *cells, f"{large[at] / small[at]:.1f}")


if __name__ == "__main__":
    main()
