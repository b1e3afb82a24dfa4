"""No input or old output is ever harmed, and no damaged file passes for a picture."""

import os
import signal
import struct
import subprocess
import sys
import zlib

import numpy as np
import pytest
import tifffile

from tvrestore import InputError, WorkError
from tvrestore.files import Picture, atomic, check_output, check_psf_output, probe, read, safety, write

FRAMES = np.random.default_rng(3).integers(0, 256, (3, 24, 32), np.uint8)
SUFFIXES = [".png", ".tif", ".npy", ".jpg", ".webp", ".bmp", ".gif", ".pgm", ".fits", ".fits.gz", ".mrc"]


def assert_no_cut_passes(path, cuts):
    """A cut that spares every pixel (padding, a last marker) may be read; any other is an error."""
    content, whole = path.read_bytes(), read(path).pixels
    refused = 0
    for length in cuts(len(content)):
        path.write_bytes(content[:length])
        try:
            pixels = read(path).pixels
        except InputError as error:
            refused += path.name in str(error)
        else:
            np.testing.assert_array_equal(pixels, whole, strict=True, err_msg=f"cut at {length}")
    assert refused > 20


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_truncated_files_are_errors(tmp_path, suffix, capfd):
    is_flat = suffix in (".jpg", ".bmp", ".pgm")
    write(tmp_path / f"a{suffix}", FRAMES[0] if is_flat else Picture(FRAMES, "TYX"))
    assert_no_cut_passes(tmp_path / f"a{suffix}", lambda size: range(0, size, size // 50))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "options", [{}, {"compression": "zlib"}, {"imagej": True}, {"ome": True}, {"tile": (16, 16)}]
)
def test_a_truncated_stack_is_not_a_shorter_stack(tmp_path, options):
    metadata = {"axes": "ZYX"} if {"imagej", "ome"} & set(options) else None
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, photometric="minisblack", metadata=metadata, **options)
    with tifffile.TiffFile(tmp_path / "a.tif") as file:
        starts = [page.offset for page in file.pages]
    assert_no_cut_passes(tmp_path / "a.tif", lambda size: [*starts, *range(0, size, size // 60)])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_the_pixel_limit_is_exact(tmp_path, suffix):
    write(tmp_path / f"a{suffix}", FRAMES[0])
    assert read(tmp_path / f"a{suffix}", max_pixels=768).shape[:2] == (24, 32)
    with pytest.raises(InputError, match="`max_pixels"):
        read(tmp_path / f"a{suffix}", max_pixels=767)


def test_a_huge_header_is_refused_before_decoding(tmp_path):
    write(path := tmp_path / "a.png", FRAMES[0])
    content = path.read_bytes()
    header = b"IHDR" + struct.pack(">II", 90_000, 90_000) + content[24:29]
    path.write_bytes(content[:12] + header + zlib.crc32(header).to_bytes(4) + content[33:])
    assert probe(path).nbytes == 8_100_000_000
    with pytest.raises(InputError, match="8,100,000,000 pixels"):
        read(path)
    with pytest.raises(InputError, match="`memory"):
        read(path, max_pixels=2**40, memory=2**30)


def test_what_is_not_an_image(tmp_path):
    (tmp_path / "empty").touch()
    (tmp_path / "text").write_text("hello")
    os.mkfifo(tmp_path / "pipe")
    for name, cause in {
        "gone": "no such",
        "empty": "is empty",
        "text": "known format",
        "pipe": "a pipe",
        "": "folder",
    }.items():
        with pytest.raises(InputError, match=cause):
            read(tmp_path / name)


@pytest.mark.parametrize("check", [check_output, check_psf_output])
def test_an_input_is_never_an_output(tmp_path, check):
    write(source := tmp_path / "in.png", FRAMES[0])
    (tmp_path / "soft.png").symlink_to(source)
    (tmp_path / "hard.png").hardlink_to(source)
    (tmp_path / "folder").symlink_to(tmp_path)
    for name in "in.png", "soft.png", "hard.png", "folder/in.png":
        with pytest.raises(InputError, match="replace the input"):
            check(tmp_path / name, inputs=[tmp_path / "gone.png", source])


def test_unusable_paths(tmp_path):
    (tmp_path / "folder.png").mkdir()
    (tmp_path / "loop.png").symlink_to("loop.png")
    for name in "folder.png", "gone/a.png", "loop.png", "a" * 300 + ".png", "a\0.png", "a":
        with pytest.raises(InputError):
            check_output(tmp_path / name)
    write(tmp_path / ("a" * 251 + ".png"), FRAMES[0])
    assert len(list(tmp_path.iterdir())) == 3


def test_permissions_and_links(tmp_path):
    path, link, before = tmp_path / "a.png", tmp_path / "link.png", os.umask(0o027)
    try:
        write(path, FRAMES[0])
    finally:
        os.umask(before)
    assert path.stat().st_mode & 0o777 == 0o640
    path.chmod(0o604)
    link.symlink_to(path)
    write(link, FRAMES[1])
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o604
    np.testing.assert_array_equal(read(path), FRAMES[1])


def test_an_interrupt_leaves_the_old_file_and_nothing_else(tmp_path):
    (path := tmp_path / "a.svg").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as partial:
        assert partial.suffix == ".svg"
        partial.write_text("half")
        raise KeyboardInterrupt
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize("name", ["a.npy", "a.ome.zarr"])
def test_an_interrupt_at_any_line_leaves_one_whole_image_and_nothing_else(tmp_path, interrupted, name):
    old, new = FRAMES[:2]
    write(path := tmp_path / name, old)
    for _ in interrupted(lambda: write(path, new), safety):
        assert list(tmp_path.iterdir()) == [path]
        if not np.array_equal(found := read(path).pixels, old):
            assert np.array_equal(found, new)
            write(path, old)


def test_a_kill_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a.png").write_text("old")
    code = (
        "import os, sys, tvrestore.files as files\n"
        "with files.atomic(sys.argv[1]) as partial: partial.write_text('half'); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == -signal.SIGKILL
    assert path.read_text() == "old"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_full_disk_leaves_the_old_file(tmp_path, suffix):
    resource = pytest.importorskip("resource")
    write(path := tmp_path / f"a{suffix}", FRAMES[0])
    old, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(old) * 2 // 3, limits[1]))
    try:
        with pytest.raises(WorkError, match="write failed"):
            write(path, FRAMES[1])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], old)
