from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from astropy.io import fits

import tvrestore
from scenes import noisy, photograph
from tvrestore.image.picture import Metadata

MERGE = "--frames merge --method tv --weight 0 --max-iter 1"
CLEAN = np.array([photograph(72)[at : at + 56, 2 * at : 2 * at + 56] for at in range(3)])
SEEN = noisy(CLEAN, "gaussian", 0.04).astype(np.float32)


def test_a_folder_gives_one_file_and_each_frames_record(cli):
    Path("burst").mkdir()
    for at, frame in enumerate([*SEEN, noisy(np.zeros((56, 56)), "gaussian", 0.04).astype(np.float32)]):
        np.save(f"burst/{at}.npy", frame)
    record = cli(f"restore burst -o out.npy {MERGE} --json --strict", status=1).record
    np.testing.assert_allclose(
        [it["shift"] for it in record["frames"][:3]], [(0, 0), (-1, -2), (-2, -4)], atol=0.15
    )
    assert record["frames"][3] == {"shift": None, "degrees": None, "gain": None, "weight": 0}
    assert "3.npy" in record["warnings"][-1]
    assert np.std(np.load("out.npy") - CLEAN[0]) < 0.03


@pytest.mark.parametrize("name", ["in.tif", "in.ome.tif", "in.fits", "in.ome.zarr"])
def test_a_files_frames_give_one_plane_in_any_format(cli, name):
    tvrestore.write(name, tvrestore.Picture(SEEN, "TYX", metadata=Metadata(interval=2.0)))
    for output in (name.replace("in", "out"), "out.png"):
        cli(f"restore {name} -o {output} {MERGE} --noise gaussian:0.04")
        assert tvrestore.read(output).pixels.squeeze().shape == (56, 56)


def test_each_file_brings_its_own_errors(cli):
    for at, sigma in enumerate((0.04, 0.12)):
        planes = {"SCI": noisy(CLEAN[at], "gaussian", sigma, at), "ERR": np.full((56, 56), sigma)}
        fits.HDUList(
            [fits.PrimaryHDU(), *(fits.ImageHDU(it, name=key) for key, it in planes.items())]
        ).writeto(f"{at}.fits")
    record = cli(f"restore 0.fits 1.fits -o out.fits {MERGE} --variance ERR --json").record
    assert record["frames"][1]["weight"] == pytest.approx(0.1, abs=0.03)


def test_a_frame_of_another_size_is_named_and_no_input_is_overwritten(cli, snapshot):
    iio.imwrite("small.png", np.zeros((8, 8), np.uint8))
    before = snapshot()
    assert "small.png has the shape" in cli(f"restore noisy.png small.png -o out.png {MERGE}", status=2).err
    assert "is an input" in cli(f"restore noisy.png clean.png -o clean.png {MERGE}", status=2).err
    assert "several frames" in cli(f"restore noisy.png -o out.png {MERGE}", status=2).err
    assert snapshot() == before
