"""Arrays on disk keep their values, and stay out of memory."""

import subprocess
import sys

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra.numpy import array_shapes

from tvrestore import InputError, WorkError
from tvrestore.execution import paging
from tvrestore.files import read


def test_scratch_survives_release_and_leaves_no_file(tmp_path):
    array = paging.scratch((300, 400), np.float32, tmp_path)
    array[5:] = 7
    paging.release(np.asarray(array)[::2].T)
    assert (array.sum(), paging.is_mapped(array), list(tmp_path.iterdir())) == (295 * 400 * 7, True, [])


def test_release_spares_arrays_whose_only_home_is_memory(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros(5000))
    for array in np.load(tmp_path / "a.npy", mmap_mode="c"), np.zeros(5000):
        array[:] = 1
        paging.release(array)
        assert array.sum() == 5000


def test_scratch_beyond_the_disk_is_an_error(tmp_path):
    with pytest.raises(WorkError, match="TMPDIR"):
        paging.scratch((2**30, 2**30), np.uint8, tmp_path)


@given(shape=array_shapes(min_dims=2, max_dims=4, max_side=20).filter(lambda shape: np.prod(shape) < 5000))
def test_pieces_cover_the_array_once(monkeypatch, shape):
    monkeypatch.setattr(paging, "BLOCK_VALUES", 64)
    array = np.arange(np.prod(shape)).reshape(shape).T
    np.testing.assert_array_equal(
        np.concatenate([part.ravel() for part in paging.blocks(array)]), array.ravel()
    )
    np.testing.assert_array_equal(paging.converted(array, np.negative, on_disk=False), -array)


def test_mapping_starts_at_a_quarter_of_the_budget(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((10, 10), np.uint8))
    assert [paging.is_mapped(read(tmp_path / "a.npy", memory=size).pixels) for size in (399, 400)] == [
        True,
        False,
    ]


def test_one_huge_compressed_strip_is_refused(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((500, 500), np.uint8), compression="zlib", rowsperstrip=500)
    with pytest.raises(InputError, match="`memory"):
        read(tmp_path / "a.tif", memory=100_000)


COPY = """
import re, sys, pathlib, imagecodecs, tifffile
from tvrestore.files import read, write
def peak(): return int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
before = peak()
for source, target in zip(sys.argv[1:], sys.argv[2:]):
    write(target, read(source, memory=2**25))
print(peak() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_large_files_stream_in_and_out(tmp_path):
    ramp = np.arange(4000, dtype=np.float32)
    pixels = np.add.outer(ramp * 0, ramp)[None].repeat(2, axis=0)  # 128 MB
    paths = [tmp_path / name for name in ("a.tif", "b.npy", "c.tif", "d.npy")]
    tifffile.imwrite(paths[0], pixels, compression="zstd", tile=(512, 512))
    kilobytes = int(subprocess.check_output([sys.executable, "-c", COPY, *paths]))
    assert kilobytes * 1024 < pixels.nbytes / 3
    assert np.array_equal(np.load(paths[-1], mmap_mode="r"), pixels)
    for path in paths:
        path.unlink()
