import csv
import io
import shutil
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity


def test_scores_agree_with_scikit_image_in_every_form(cli, scene):
    noisy = iio.imread("noisy.png")
    psnr = peak_signal_noise_ratio(scene, noisy)
    ssim = structural_similarity(scene, noisy, gaussian_weights=True, use_sample_covariance=False)
    record = cli("score clean.png noisy.png --json").record
    (row,) = csv.DictReader(io.StringIO(cli("score clean.png noisy.png --csv").out))
    for found in (record, row):
        assert (found["reference"], found["image"]) == ("clean.png", "noisy.png")
        assert [float(found[key]) for key in ("psnr", "ssim", "data_range")] == pytest.approx(
            [psnr, ssim, 255]
        )
    table = cli("score clean.png noisy.png").out.splitlines()
    assert table[1].split() == [f"{psnr:.2f}", f"{ssim:.4f}", "255", "noisy.png"]


def test_identical_images_have_null_psnr_and_pass_any_gate(cli):
    record = cli("score clean.png clean.png --json --min-psnr 999 --min-ssim 1").record
    assert (record["psnr"], record["ssim"]) == (None, 1)


@pytest.mark.parametrize(
    ("gates", "status"),
    [("--min-psnr 25", 0), ("--min-psnr 28", 1), ("--min-ssim 30%", 0), ("--min-psnr 25 --min-ssim 0.99", 1)],
)
def test_gates(cli, gates, status):
    call = cli(f"score clean.png noisy.png {gates}", status=status)
    assert "noisy.png" in call.out
    assert ("noisy.png" in call.err and "is under" in call.err) == bool(status)


def test_types_meet_on_a_common_scale(cli, scene):
    np.save("unit.npy", (scene + 1) / 255)
    np.save("counts.npy", scene * 10.0)
    np.save("off.npy", scene * 10.0 + 13)
    assert cli("score clean.png unit.npy --json").record["psnr"] == pytest.approx(20 * np.log10(255))
    own = cli("score counts.npy off.npy --json").record
    assert (own["data_range"], own["psnr"]) == pytest.approx((1300, 40))
    assert cli("score counts.npy off.npy --json --data-range 130").record["psnr"] == pytest.approx(20)


def test_a_mismatched_shape_outranks_a_gate_and_stops_no_other(cli, scene):
    iio.imwrite("small.png", scene[:30])
    call = cli("score clean.png small.png noisy.png --json --min-psnr 99", status=2)
    assert ["error" in record for record in call.records] == [True, False]
    assert "small.png" in call.err
    assert "(30, 48)" in call.err


@pytest.fixture
def folders(scene):
    Path("truth").mkdir()
    Path("made").mkdir()
    for name, offset in {"a": 1, "b": 5}.items():
        iio.imwrite(f"truth/{name}.png", scene + offset)
        np.save(f"made/{name}.npy", scene + 2 * offset)


@pytest.mark.parametrize("jobs", [1, 2])
def test_folders_are_paired_by_name(cli, folders, jobs):
    records = cli(f"score truth made --json --jobs {jobs}").records
    assert [(it["reference"], it["image"]) for it in records] == [
        ("truth/a.png", "made/a.npy"),
        ("truth/b.png", "made/b.npy"),
    ]
    assert [it["psnr"] for it in records] == pytest.approx(20 * np.log10([255, 51]))


@pytest.mark.parametrize("folder", ["truth", "made"])
def test_a_file_without_a_partner_is_an_error(cli, folders, folder):
    shutil.copy("clean.png", f"{folder}/alone.png")
    call = cli("score truth made", status=2)
    assert "alone.png" in call.err
    assert len(call.out.splitlines()) == 3


@pytest.mark.parametrize("name", ["=1+1.png", "+a.png", "-a.png", "@a.png", '=a,"b"\n.png'])
def test_csv_names_are_no_formulas_and_still_name_the_file(cli, name):
    shutil.copy("noisy.png", name)
    (row,) = csv.DictReader(io.StringIO(cli("score --csv -- clean.png", name).out))
    assert row["image"][0] not in "=+-@"
    assert Path(row["image"]).samefile(name)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("f4", 1e-9, 0), ("f4", 2e-4, 0), ("f8", 1e-6, 1), ("u2", 1, 0), ("i2", 1, 900), ("i4", 100, 0)],
)
def test_no_unit_lets_a_flat_image_through_a_gate(cli, scene, dtype, gain, offset):
    clean = scene.astype(float) * gain + offset
    images = {"clean": clean, "good": clean + gain, "flat": np.full(scene.shape, offset)}
    for name, pixels in images.items():
        np.save(name, pixels.astype(dtype))
    for gate in ("--min-psnr 35", "--min-ssim 0.9"):
        cli(f"score clean.npy good.npy {gate}")
        cli(f"score clean.npy flat.npy {gate}", status=1)


@pytest.mark.parametrize(("dtype", "mean"), [("u2", 0.2), ("u2", 3000), ("u1", 0.2), ("u1", 100), ("i2", 40)])
def test_floats_in_the_counts_of_an_integer_file_are_compared_as_counts(cli, dtype, mean):
    counts = np.random.default_rng(0).poisson(mean, (40, 40)).astype(dtype)
    floats = (0.5 * counts + 0.5 * mean).astype(np.float32)
    np.save("counts", counts), np.save("floats", floats)
    error = np.mean((floats - counts) ** 2)
    record = cli("score counts.npy floats.npy --json").record
    assert record["psnr"] == pytest.approx(10 * np.log10(np.iinfo(dtype).max ** 2 / error), abs=1e-3)
    record = cli("score floats.npy counts.npy --json").record
    assert record["psnr"] == pytest.approx(10 * np.log10(record["data_range"] ** 2 / error), abs=1e-3)
