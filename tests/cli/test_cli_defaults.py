"""With no option given, nothing is lost and no gate is passed falsely."""

import errno
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

import tvrestore
from tvrestore.files import safety
from tvrestore_cli import main
from tvrestore_cli.status import Stopped


@pytest.mark.parametrize("suffix", ["png", "tif", "jpg", "webp", "fits", "npy", "ome.zarr"])
def test_strict_is_not_passed_by_skipping_a_doubtful_result(cli, suffix):
    line = f"restore noisy.png -o out.{suffix} --method tv"
    for options, status in ("--max-iter 1", 1), ("", 0):
        cli(f"{line} {options}")
        stamp = Path(f"out.{suffix}").stat().st_mtime_ns
        done = cli(f"{line} {options} --strict --skip-existing --json", status=status)
        assert ("not-converged" in done.record.get("flags", ())) == bool(status)
        assert Path(f"out.{suffix}").stat().st_mtime_ns == stamp


@pytest.mark.parametrize("victim", ["out.tif", "k.npy", "page.html"])
def test_a_full_disk_at_any_output_leaves_all_the_old_ones(cli, snapshot, monkeypatch, victim):
    line = "restore blurred.png -o out.tif --method wiener --save-psf k.npy --report page.html --psf"
    cli(f"{line} gaussian:1")
    before, install = snapshot(), safety.install

    def failing(partial, target):
        if target.name == victim:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        install(partial, target)

    monkeypatch.setattr(safety, "install", failing)
    assert victim in cli(f"{line} gaussian:1.5", status=3).err
    assert snapshot() == before


def test_outputs_are_all_old_or_all_new_wherever_a_signal_comes(interrupted):
    paths, before = [Path("a.npy"), Path("b.npy")], set(Path().iterdir())

    def write_both():
        for path in paths:
            np.save(path, np.zeros((2, 2)))
        with safety.together():
            for path in paths:
                tvrestore.write(path, np.ones((2, 2)))

    for _ in interrupted(write_both, safety.install, safety._install_all, safety._discard, safety._replace):
        assert np.load("a.npy").sum() == np.load("b.npy").sum()
        assert set(Path().iterdir()) == before | set(paths)


def test_a_second_signal_does_not_cut_the_tidying_short(monkeypatch):
    stop = main._Stop()
    with pytest.raises(Stopped):
        stop(signal.SIGTERM, None)
    stop(signal.SIGINT, None)
    stop.deaf_until -= main.TIDYING_SECONDS
    with pytest.raises(KeyboardInterrupt):
        stop(signal.SIGINT, None)


def test_typer_reads_the_arguments_itself_so_that_windows_gets_wildcards(monkeypatch):
    given = []
    monkeypatch.setattr(sys, "argv", ["tvrestore", "restore", "*.png"])
    monkeypatch.setattr("tvrestore_cli.app.app", lambda arguments, **_: given.append(arguments))
    main.run()
    assert given == [None]


@pytest.mark.parametrize("line", ["restore in.tif -o out.tif --method median", "score in.tif in.tif"])
def test_a_file_of_unlike_pages_needs_a_choice_but_a_thumbnail_does_not(cli, scene, line):
    for kind, status in (1, 0), (0, 2):
        with tifffile.TiffWriter("in.tif") as file:
            file.write(scene), file.write(scene[::2, ::2], subfiletype=kind)
        done = cli(line, status=status)
    assert "--series: 0 (40 x 48), 1 (20 x 24)" in done.err
    cli(f"{line} --series 1")


@pytest.mark.parametrize("suffix", ["png", "tif", "npy", "bmp", "ome.tif", "jpg"])
@pytest.mark.parametrize("mark", ["chunk", "camera"])
def test_blur_acts_in_the_light_that_restore_will_find(cli, mark, suffix):
    stripes = Image.fromarray(np.tile(np.uint8([0, 255]), (16, 8)))
    (chunks := PngImagePlugin.PngInfo()).add(b"sRGB", b"\0")
    (exif := Image.Exif())[271] = "Maker"
    stripes.save(
        "in", **{"format": "PNG", "pnginfo": chunks} if mark == "chunk" else {"format": "JPEG", "exif": exif}
    )
    cli(f"blur in -o out.{suffix} --psf gaussian:3")
    blurred = tvrestore.read(f"out.{suffix}")
    assert blurred.pixels[8, 8] == pytest.approx(188 if blurred.transfer else 128, abs=4)
    assert bool(blurred.transfer) == (suffix in ("png", "tif", "jpg"))


def test_the_figure_of_a_psf_names_no_folder(cli):
    Path("secret").mkdir()
    np.save("secret/k.npy", np.ones((3, 3)))
    cli("psf secret/k.npy -o k.tif --plot k.svg")
    assert "secret" not in Path("k.svg").read_text()


@pytest.mark.parametrize("delimiter", ";\t ")
def test_points_that_may_mark_thousands_are_refused(cli, delimiter):
    Path("k.csv").write_text("12;831;12\n831;1.697;831\n12;831;12".replace(";", delimiter))
    assert "decimals or thousands" in cli("psf k.csv -o k.npy", status=2).err
    Path("k.csv").write_text("0;0.831;0\n1;1.697;1\n0;0.831;0".replace(";", delimiter))
    cli("psf k.csv -o k.npy")
