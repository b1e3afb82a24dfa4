"""Draw the pictures in this folder from the samples and from generated scenes: `make pictures`.

python docs/images/draw.py [NAME ...]
"""

import os
import sys
from pathlib import Path

import numpy as np
from sheets import as_bytes, panel, save
from skimage import data

import tvrestore
from tvrestore.arrays import Pixels

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "calibration"))

import sensors

HERE = Path(__file__).resolve().parent
SAMPLES = HERE.parents[1] / "sample_images"
OPTICS = "widefield:na=1.2,nm=455,immersion=1.33"


def sample(name: str) -> Pixels:
    return tvrestore.read(SAMPLES / f"{name}.png").pixels


def restored(name: str, psf: str | None = None, method: str = "auto") -> Pixels:
    return tvrestore.restore(tvrestore.read(SAMPLES / f"{name}.png"), psf, method=method).image


def fields(path: Path) -> None:
    """Real pictures, as the README's three commands restore them."""
    clock = restored("clock_motion", "motion")
    white = np.quantile(sample("nuclei"), 0.999)
    columns = {
        "A moving camera": [it[80:230, 122:302] for it in (sample("clock_motion"), clock)],
        "A fluorescence microscope": [
            as_bytes((it[80:230, :180] / white) ** 0.8) for it in (sample("nuclei"), restored("nuclei"))
        ],
        "The Hubble Space Telescope": [
            as_bytes((it[70:220, 40:220] / 255) ** 0.6) for it in (sample("hubble"), restored("hubble"))
        ],
    }
    before = [panel(title, pair[0], 2) for title, pair in columns.items()]
    save(path, [before, [panel("Restored", pair[1], 2) for pair in columns.values()]])


def clock(path: Path) -> None:
    part = np.s_[65:245, 110:315]
    pair = {"As taken": sample("clock_motion"), "Restored": restored("clock_motion", "motion")}
    save(path, [[panel(title, image[part], 2) for title, image in pair.items()]])


def photograph(path: Path) -> None:
    clean = np.moveaxis(sample("chelsea"), -1, 0).astype(np.float32) / 255
    seen = as_bytes(np.moveaxis(sensors.camera(np.random.default_rng(3), clean).seen, 0, -1))
    pair = {"Simulated high ISO": seen, "Restored": tvrestore.restore(seen).image}
    save(path, [[panel(title, image[85:215, 135:340], 2) for title, image in pair.items()]])


def stack(path: Path) -> None:
    """A real nucleus, which is not in the repository. It is drawn only if `WIDEFIELD` names its file."""
    if "WIDEFIELD" not in os.environ:
        return
    picture = tvrestore.read(os.environ["WIDEFIELD"])
    images = {"Recorded": picture.pixels, "Restored": tvrestore.restore(picture, OPTICS).image}
    depth, _, across = picture.metadata.voxel or (1, 1, 1)
    above, beside = [], []
    for title, image in images.items():
        black, white = np.quantile(image, [0.001, 0.9998])
        shown = as_bytes(np.clip((image - black) / (white - black), 0, 1) ** 0.7)
        above.append(panel(f"{title}, XY", shown[images["Restored"].sum(axis=(1, 2)).argmax()], 3))
        beside.append(panel("XZ", shown[:, shown.shape[1] // 2], (round(3 * depth / across), 3)))
    save(path, [above, beside])


def sky(path: Path) -> None:
    """The picture's stretch is undone, and its pixels are binned by two."""
    rng, psf = np.random.default_rng(0), tvrestore.make_psf("moffat:4")
    hubble = (
        np.sinh(data.hubble_deep_field()[20:400, 90:570] / 255 * 6).reshape(190, 2, 240, 2, 3).mean((1, 3))
    )
    seen = rng.normal(tvrestore.blur(hubble, psf), 0.4)
    restored = tvrestore.restore(seen, psf, method="points").image
    images = {"Through seeing and noise": seen, "Restored": restored, "As Hubble saw it": hubble}
    save(path, [[panel(title, as_bytes(np.arcsinh(it / 1.5) / 4), 2) for title, it in images.items()]])


def batch(path: Path) -> None:
    man, cat = np.s_[100:200, 180:310], np.s_[70:170, 120:250]
    parts = {"camera_noisy": man, "camera_cauchy": man, "chelsea_impulse": cat}
    before = [panel(f"{name}.png", sample(name)[part], 2) for name, part in parts.items()]
    save(path, [before, [panel("Restored", restored(name)[part], 2) for name, part in parts.items()]])


def compared(path: Path, name: str, title: str, methods: tuple[str, ...]) -> None:
    images = {title: sample(name)} | {method: restored(name, method=method) for method in methods}
    save(path, [[panel(title, image[95:215, 200:300], 2) for title, image in images.items()]])


def papers(path: Path) -> None:
    compared(path, "camera_cauchy", "Cauchy noise", ("median", "tvcm", "htvam"))


def priors(path: Path) -> None:
    compared(path, "camera_noisy", "Gaussian noise", ("tv", "adaptive", "nonlocal", "learned"))


PICTURES = {each.__name__: each for each in (fields, clock, photograph, stack, sky, batch, papers, priors)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        PICTURES[name](HERE / f"{name}.png")
