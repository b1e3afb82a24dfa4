"""Several files as one film."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import tvrestore
from tvrestore_cli import restoring

ORDER = [1, 2, 3, 10, 11]
JOINT = "restore film -o out/ --frames joint --method tv --max-iter 3"
FILM = np.random.default_rng(0).integers(100, 900, (5, 24, 28)).astype(np.uint16)


@pytest.fixture(autouse=True)
def files(scene):
    Path("film").mkdir()
    for number, frame in zip(ORDER, FILM, strict=True):
        tifffile.imwrite(f"film/t{number}.tif", frame, description=f"frame {number}", metadata=None)


@pytest.fixture
def calls(monkeypatch):
    seen = []

    def spy(image, *given, **keywords):
        seen.append((image, keywords))
        return tvrestore.restore(image, *given, **keywords)

    monkeypatch.setattr(restoring, "restore", spy)
    return seen


def outputs():
    return [tvrestore.read(f"out/t{number}.tif") for number in ORDER]


@pytest.mark.parametrize("region", [None, "2:20,4:"])
def test_files_give_what_one_film_gives_and_keep_their_own_metadata(cli, calls, region):
    done = cli(f"{JOINT} --json --reference film --report page.html" + f" --region {region}" * bool(region))
    whole = tvrestore.restore(
        tvrestore.Picture(FILM, "TYX"), frames="joint", method="tv", max_iter=3, region=region
    )
    assert np.array_equal([it.pixels for it in outputs()], whole.image)
    assert [it.metadata.comment for it in outputs()] == [f"frame {number}" for number in ORDER]
    assert [it["input"] for it in done.records] == [f"film/t{number}.tif" for number in ORDER]
    assert done.records[3]["psnr"] == tvrestore.psnr(FILM[whole.region or ...][3], whole.image[3])
    assert (len(calls), done.err.count("stopped at its limit")) == (1, 1)


def test_a_film_that_is_large_for_the_budget_waits_on_disk(cli, calls, monkeypatch):
    monkeypatch.setattr("tvrestore.pipeline.prepare.RESIDENT_SHARE", 0)
    cli(JOINT)
    assert isinstance(calls[0][0].pixels, np.memmap)


def test_each_frame_has_its_own_mask(cli, calls):
    Path("masks").mkdir()
    for number, frame in zip(ORDER, FILM, strict=True):
        np.save(f"masks/t{number}.npy", frame > 890)
    cli(f"{JOINT} --mask masks")
    assert np.array_equal(calls[0][1]["mask"].pixels > 0, FILM > 890)


def test_a_resumed_film_uses_every_frame_and_writes_only_what_is_missing(cli):
    cli(JOINT)
    before, stamp = outputs(), Path("out/t1.tif").stat().st_mtime_ns
    Path("out/t3.tif").unlink()
    assert "1 written, 4 skipped" in cli(f"{JOINT} --skip-existing").err
    assert np.array_equal(outputs()[2].pixels, before[2].pixels)
    assert Path("out/t1.tif").stat().st_mtime_ns == stamp


@pytest.mark.parametrize("odd", [FILM[0, 1:], FILM[0].astype(np.float32)])
def test_unlike_files_are_refused_before_any_work(cli, calls, odd):
    tifffile.imwrite("film/t12.tif", odd)
    assert "t12.tif has the shape" in cli(JOINT, status=2).err
    assert not calls
    assert not Path("out").exists()


def test_files_that_are_films_stay_apart(cli, calls):
    for name, frames in {"a.tif": FILM, "b.tif": FILM[:3]}.items():
        tvrestore.write(name, tvrestore.Picture(frames, "TYX"))
    cli(JOINT.replace("film", "a.tif b.tif"))
    assert [image.shape[0] for image, _ in calls] == [5, 3]
