"""From one OME-Zarr to another: workers write the chunks, and a run that was cut short goes on."""

import json

import numpy as np
import pytest

import tvrestore
from scenes import noisy, photograph
from tvrestore.pipeline import tiles
from tvrestore_cli.main import run

OPTIONS = [
    "--method",
    "tv",
    "--noise",
    "gaussian:0.05",
    "--max-iter",
    "5",
    "--tol",
    "0",
    "--memory",
    "6M",
    "--json",
]


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pixels = noisy(np.tile(photograph(150), (3, 2, 1, 2)), "gaussian", 0.05)
    tvrestore.write("in.ome.zarr", tvrestore.Picture(pixels, "TCYX"))
    assert run(["restore", "in.ome.zarr", "-o", "whole.npy", *OPTIONS]) == 0
    return np.load("whole.npy")


def test_workers_write_the_same_pixels(store, monkeypatch):
    monkeypatch.setattr(tvrestore.api, "output_array", None)
    assert run(["restore", "in.ome.zarr", "-o", "out.ome.zarr", "--jobs", "2", *OPTIONS]) == 0
    np.testing.assert_array_equal(tvrestore.read("out.ome.zarr").pixels, store)


def test_a_run_that_was_cut_short_does_only_what_is_left(store, monkeypatch, capsys, tmp_path):
    done, real = [], tiles.restore_part

    def counted(part, *watchers):
        if done == [0, 1, 2, 3]:
            done.append("cut")
            raise tvrestore.WorkError("The power failed.")
        done.append(part.index)
        return real(part, *watchers)

    monkeypatch.setattr(tiles, "restore_part", counted)
    command = ["restore", "in.ome.zarr", "-o", "out.ome.zarr", "--jobs", "1", *OPTIONS]
    assert run(command) == 3
    assert not (tmp_path / "out.ome.zarr").exists()
    assert run(command) == 0
    record = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert done == [0, 1, 2, 3, "cut", *range(4, record["parts"])]
    np.testing.assert_array_equal(tvrestore.read("out.ome.zarr").pixels, store)
    assert not list(tmp_path.glob(".tvrestore*"))
