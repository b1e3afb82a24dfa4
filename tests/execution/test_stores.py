"""From one OME-Zarr to another: workers write the chunks, and a run that was cut short goes on."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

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


COMMAND = ["restore", "in.ome.zarr", "-o", "out.ome.zarr", "--jobs", "1", *OPTIONS]


def cut_short(monkeypatch):
    real = tiles.restore_part

    def failing(part, *watchers):
        if part.index == 3:
            raise tvrestore.WorkError("The power failed.")
        return real(part, *watchers)

    with monkeypatch.context() as patch:
        patch.setattr(tiles, "restore_part", failing)
        assert run(COMMAND) == 3


def test_chunks_of_an_input_that_has_changed_are_not_kept(store, monkeypatch):
    cut_short(monkeypatch)
    array = zarr.open_array("in.ome.zarr/0", mode="r+")
    array[0, 0] = array[0, 0][::-1]
    assert run(COMMAND) == run(["restore", "in.ome.zarr", "-o", "new.npy", *OPTIONS]) == 0
    np.testing.assert_array_equal(tvrestore.read("out.ome.zarr").pixels, np.load("new.npy"))


def test_a_second_run_is_refused_while_the_first_lives(store, monkeypatch):
    cut_short(monkeypatch)
    second = subprocess.run([sys.executable, "-m", "tvrestore_cli", *COMMAND], capture_output=True, text=True)
    assert second.returncode == 2
    assert "another run" in second.stderr
    assert run(COMMAND) == 0
    np.testing.assert_array_equal(tvrestore.read("out.ome.zarr").pixels, store)


def test_what_a_dead_run_left_goes_once_the_store_is_whole(store):
    start = "from tvrestore.files import *; Staging.create('out.ome.zarr', read('whole.npy'), key='old')"
    subprocess.run([sys.executable, "-c", start], check=True)
    assert list(Path().glob(".tvrestore*"))
    assert run(COMMAND) == 0
    assert not list(Path().glob(".tvrestore*"))


def test_nan_that_became_zero_is_counted(store, capsys):
    zarr.open_array("in.ome.zarr/0", mode="r+")[1, 1, :40, :50] = np.nan
    assert run([*COMMAND, "--dtype", "uint8"]) == 0
    assert "2,000 undefined (NaN)" in capsys.readouterr().err
