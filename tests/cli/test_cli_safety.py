"""Bad input is refused with nothing written, no input is overwritten, and names stay text."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import tvrestore
from tvrestore.errors import WorkError
from tvrestore_cli import planning, plot, report, restoring, terminal
from tvrestore_cli.main import run
from tvrestore_cli.restoring import restore

RESTORE = "restore noisy.png -o out.png"


@pytest.fixture
def oddities(frames):
    Path("broken.png").write_bytes(Path("noisy.png").read_bytes()[:500])
    Path("text.png").write_text("no picture")
    Path("empty").mkdir()
    np.save("zero.npy", np.zeros((3, 3)))
    np.save("nan.npy", np.full((3, 3), np.nan))
    np.save("psf.npy", np.ones((3, 3)))
    np.save("counts.npy", np.arange(1600.0).reshape(40, 40))
    shutil.copy("noisy.png", "a.png")
    Path("soft_link.png").symlink_to("noisy.png")
    Path("hard_link.png").hardlink_to("noisy.png")
    Path("folder_link").symlink_to("frames")
    Path("dangling.png").symlink_to("out.png")


@pytest.fixture
def refused(cli, snapshot, oddities):
    def check(line, cause):
        before = snapshot()
        call = cli(line, status=2)
        assert snapshot() == before
        assert call.out == ""
        assert len(call.err.splitlines()) == 1
        assert cause in call.err

    return check


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("restore gone.png -o new/folder/", "gone.png"),
        ("restore broken.png -o out.png", "broken.png"),
        ("restore text.png -o out.png", "text.png"),
        (f"restore {'long' * 99}.png -o out.png", "longlong"),
        (f"{RESTORE} --mask psf.npy", "shape"),
        (f"{RESTORE} --reference psf.npy", "shape"),
        (f"{RESTORE} --psf box:301", "PSF"),
        (f"{RESTORE} --volume", "Z"),
        ("blur noisy.png -o out.png --psf auto", "only restore"),
        ("blur noisy.png -o out.png --psf box:3 --boundary unknown", "--boundary"),
        ("add-noise noisy.png -o out.png --noise gaussian", "level"),
        ("add-noise noisy.png -o out.png --noise gaussian:1% --seed -1", "--seed"),
        ("score gone.png noisy.png blurred.png", "gone.png"),
        ("score clean.png noisy.png --csv --json", "--csv"),
        ("score clean.png noisy.png --min-psnr nan", "--min-psnr"),
        ("methods best", "best"),
        ("sharpen noisy.png", "sharpen"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(refused, line, cause):
    refused(line, cause)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("restore noisy.png out.png", "-o"),
        ("restore empty -o out/", "no images"),
        (f"{RESTORE} --wieght 1", "--weight"),
        (f"{RESTORE} --weight -1", "--weight"),
        (f"{RESTORE} --strength much", "--strength"),
        (f"{RESTORE} --noise pink:1", "gaussian:SIGMA"),
        (f"{RESTORE} --method best", "adaptive"),
        (f"{RESTORE} --method fbs --noise cauchy", "htvam"),
        (f"{RESTORE} --set eta", "NAME=VALUE"),
        (f"{RESTORE} --set colour=1", "colour"),
        (f"{RESTORE} --max-iter 0", "--max-iter"),
        (f"{RESTORE} --jobs 0", "--jobs"),
        (f"{RESTORE} --memory lots", "--memory"),
        (f"{RESTORE} --dtype int3", "--dtype"),
        (f"{RESTORE} --data-range 0", "--data-range"),
        (f"{RESTORE} --max-pixels 100", "--max-pixels"),
        (f"{RESTORE} --psf zero.npy", "empty"),
        (f"{RESTORE} --psf nan.npy", "finite"),
        (f"{RESTORE} --psf gaussian:1e9", "absurdly"),
        (f"{RESTORE} --psf gone.npy", "gone.npy"),
        (f"{RESTORE} --reference gone.png", "gone.png"),
        ("restore noisy.png -o ''", "-o"),
        ("restore noisy.png -o out", "/ for a folder"),
        ("restore noisy.png -o out.xyz", "out.xyz"),
        ("restore noisy.png -o nowhere/out.png", "nowhere"),
        ("restore noisy.png -o clean.png/", "not a folder"),
        ("restore counts.npy -o out.png", "out.png"),
        ("restore noisy.png clean.png -o out.png", "folder"),
        ("restore frames -o out/ --format xyz", "--format"),
        ("restore frames -o out/ --format jpg --dtype uint16", "uint16"),
        ("restore frames -o out/ --plot plot.png", "--plot"),
        (f"{RESTORE} --format tif", "--format"),
        (f"{RESTORE} --plot plot.xyz", "plot.xyz"),
        (f"{RESTORE} --plot nowhere/plot.png", "nowhere"),
        (f"{RESTORE} --save-psf saved.npy", "--psf"),
        (f"{RESTORE} --psf auto --save-psf saved.jpg", "saved.jpg"),
        ("restore noisy.png -o noisy.png", "is an input"),
        ("restore noisy.png -o soft_link.png", "is an input"),
        ("restore soft_link.png -o noisy.png", "is an input"),
        ("restore noisy.png -o hard_link.png", "is an input"),
        ("restore noisy.png -o .", "is an input"),
        ("restore noisy.png -o new/../", "is an input"),
        ("restore frames -o folder_link", "is an input"),
        ("restore noisy.png -o clean.png --reference clean.png", "is an input"),
        ("restore a.png -o frames/b.png --reference frames", "is an input"),
        ("restore noisy.png -o clean.png --mask clean.png", "is an input"),
        ("restore noisy.png -o psf.npy --psf psf.npy", "is an input"),
        ("blur noisy.png -o psf.npy --psf psf.npy", "is an input"),
        (f"{RESTORE} --plot noisy.png", "is an input"),
        (f"{RESTORE} --psf psf.npy --save-psf psf.npy", "is an input"),
        (f"{RESTORE} --plot out.png", "both"),
        (f"{RESTORE} --plot dangling.png", "both"),
        (f"{RESTORE} --psf auto --plot same.png --save-psf same.png", "both"),
        ("restore frames a.png -o out/", "both"),
        ("restore psf.npy frames/a.png a.png -o out/ --format tif --skip-existing", "both"),
    ],
)
def test_refused_before_any_work(refused, monkeypatch, line, cause):
    monkeypatch.setattr(restoring, "restore", None)
    refused(line, cause)


def test_a_plot_without_matplotlib_says_how_to_get_it(refused, monkeypatch):
    monkeypatch.setattr(plot, "find_spec", lambda _name: None)
    refused(f"{RESTORE} --plot plot.png", "pip install")


@pytest.mark.parametrize(
    ("error", "cause"),
    [(MemoryError(), "--memory"), (WorkError("It diverged."), "diverged"), (KeyError("x"), "KeyError")],
)
def test_failed_work_is_status_3_and_the_batch_goes_on(cli, frames, monkeypatch, error, cause):
    errors = [error]

    def fail_once(*arguments, **keywords):
        if errors:
            raise errors.pop()
        return restore(*arguments, **keywords)

    monkeypatch.setattr(restoring, "restore", fail_once)
    call = cli("restore frames gone.png -o out/ --quiet", status=3)
    assert call.err.startswith("error: frames/a.png: ")
    assert cause in call.err.splitlines()[0]
    assert sorted(path.name for path in Path("out").iterdir()) == ["b.png", "c.png"]


@pytest.mark.parametrize(("error", "status"), [(OSError(28, "No space left"), 3), (KeyboardInterrupt(), 130)])
def test_a_write_that_is_cut_short_leaves_the_old_file(cli, snapshot, monkeypatch, error, status):
    def fail(_descriptor):
        raise error

    before = snapshot()
    monkeypatch.setattr(os, "fsync", fail)
    cli("blur noisy.png -o clean.png --psf box:3", status=status)
    assert snapshot() == before


def test_an_interrupt_while_folders_are_made_leaves_none(snapshot, interrupted):
    before, line = snapshot(), ["blur", "noisy.png", "-o", "new/out/", "--psf", "box:3"]
    for _ in interrupted(lambda: run(line), planning._make_folder):
        assert snapshot() == before


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("[red]a.png", "[red]a.png"),
        ("a\x1b[2J\nb.png", r"a\x1b[2J\nb.png"),
        ("caf\udce9.png", r"caf\udce9.png"),
        ("細胞 :smile:.png", "細胞 :smile:.png"),
    ],
)
def test_names_stay_text(cli, name, shown):
    shutil.copy("noisy.png", name)
    call = cli("blur --psf box:3 --json -o", f"made {name}", name)
    assert (call.record["input"], call.record["output"]) == (name, f"made {name}")
    assert call.err == f"Wrote made {shown}\n"
    assert cli("score clean.png", name).out.endswith(f"  {shown}\n")
    assert cli("score clean.png", f"gone {name}", status=2).err.startswith(f"error: gone {shown}: ")


@given(st.text(st.characters(exclude_categories=())))
def test_any_text_prints_as_one_line_without_controls(text):
    line = terminal.printable(text).encode()
    assert len(line.decode().splitlines()) <= 1
    assert all(byte >= 32 for byte in line)


@given(st.integers(1, 20000))
def test_a_thinned_table_keeps_both_ends(count):
    rows = report.thinned(range(count))
    assert (rows[0], rows[-1]) == (0, count - 1)
    assert min(count, 5) <= len(rows) <= report.TABLE_ROWS


def test_a_result_outlives_the_removal_of_its_empty_folder(cli, monkeypatch):
    def restore_as_another_command_tidies_up(*arguments, **keywords):
        Path("out").rmdir()
        return restore(*arguments, **keywords)

    monkeypatch.setattr(restoring, "restore", restore_as_another_command_tidies_up)
    cli("restore noisy.png -o out/")
    assert Path("out/noisy.png").is_file()


def _with_labels(group):
    group.create_group("labels").create_array("nuclei", data=np.ones((2, 2)))


def _with_a_second_image(group):
    group.attrs["multiscales"] = group.attrs["multiscales"] * 2


@pytest.mark.parametrize(
    "change",
    [
        _with_labels,
        _with_a_second_image,
        lambda group: group.attrs.clear(),
        lambda group: group.create_array("7", data=np.ones(3)),
        lambda group: Path("out.zarr/notes.txt").write_text("The only copy."),
        lambda group: Path("out.zarr/0/notes.txt").write_text("The only copy."),
        lambda group: zarr.create_array("out.zarr", data=np.ones((4, 4)), overwrite=True),
    ],
)
def test_only_a_store_that_could_be_ours_is_replaced(cli, snapshot, change):
    for _ in range(2):
        cli("blur clean.png -o out.zarr --psf box:3")
    change(zarr.open_group("out.zarr"))
    before = snapshot()
    assert "is not replaced" in cli("blur clean.png -o out.zarr --psf box:3", status=2).err
    assert snapshot() == before


@pytest.mark.parametrize("spec", ["Points:beads.npy", " POINTS:beads.npy", "points:./beads.npy"])
@pytest.mark.parametrize(
    "line", ["restore noisy.png -o out.png --save-psf beads.npy --psf", "psf -o beads.npy"]
)
def test_the_file_of_a_spec_is_an_input_however_it_is_typed(cli, snapshot, spec, line):
    points = np.zeros((96, 96))
    points[16:90:21, 16:90:21] = 1e4
    np.save("beads.npy", np.random.default_rng(0).normal(100 + ndimage.gaussian_filter(points, 1.5)))
    before = snapshot()
    assert "input" in cli(line, spec, status=2).err
    assert snapshot() == before


@pytest.mark.parametrize(("name", "make"), [("out.ome.zarr", Path.mkdir), ("out.png", Path.touch)])
def test_an_empty_place_is_no_result(cli, name, make):
    make(Path(name))
    cli(f"blur clean.png -o {name} --psf box:1 --skip-existing")
    assert tvrestore.read(name).shape == (40, 48)
