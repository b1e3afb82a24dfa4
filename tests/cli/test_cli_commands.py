"""Each command on one file."""

import re
import shlex
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio

import tvrestore
from tvrestore.methods.table import METHODS
from tvrestore.options import NOISE_FORMS
from tvrestore.physics.noise import MODELS


@pytest.mark.parametrize("black", [False, True])
@pytest.mark.parametrize("noise", ["gaussian:2%", "poisson:400", "impulse:10%", "cauchy:1%"])
def test_the_four_commands_chain(cli, scene, black, noise):
    iio.imwrite("clean.png", np.where(scene == 50, 0, scene) if black else scene)
    cli("blur clean.png -o soft.png --psf motion:7,30")
    cli(f"add-noise soft.png -o seen.png --noise {noise} --seed 1")
    # So few pixels hold too few outliers to tell clipped Cauchy noise from impulses every time.
    model = "cauchy" if noise.startswith("cauchy") else "auto"
    cli(f"restore seen.png -o out.png --psf motion:7,30 --noise {model}")
    seen, restored = cli("score clean.png seen.png out.png --json").records
    assert restored["psnr"] > seen["psnr"] + 3
    assert restored["ssim"] > seen["ssim"]


@pytest.mark.parametrize(("boundary", "mode"), [("reflect", "reflect"), ("periodic", "wrap")])
def test_blur_is_a_convolution_with_the_psf_file(cli, scene, boundary, mode):
    kernel = np.array([[0, 1, 0], [0, 4, 3], [0, 2, 0]])
    np.savetxt("psf.csv", kernel, delimiter=",")
    cli(f"blur clean.png -o out.npy --psf psf.csv --boundary {boundary} --dtype float64")
    np.testing.assert_allclose(np.load("out.npy"), ndimage.convolve(scene / 255, kernel / 10, mode=mode))


def test_valid_blur_is_smaller(cli):
    cli("blur clean.png -o out.png --psf box:5 --boundary valid")
    assert iio.imread("out.png").shape == (36, 44)


@pytest.mark.parametrize(
    ("flags", "dtype", "factor"),
    [
        ("", "uint8", 1),
        ("--dtype uint16", "uint16", 257),
        ("--dtype float32", "float32", 1 / 255),
        ("--dtype float32 --no-rescale", "float32", 1),
        ("--dtype float64 --data-range 200", "float64", 1 / 200),
    ],
)
def test_type_and_scale(cli, scene, flags, dtype, factor):
    cli(f"blur clean.png -o out.tif --psf box:1 {flags}")
    pixels = tifffile.imread("out.tif")
    assert pixels.dtype == dtype
    np.testing.assert_allclose(pixels, scene.astype(float) * factor, rtol=1e-6)


def test_a_seed_fixes_the_noise_as_it_does_in_the_library(cli, scene):
    for name, seed in {"a": 7, "b": 7, "c": 8}.items():
        cli(f"add-noise clean.png -o {name}.png --noise gaussian:5/255 --seed {seed}")
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes() != Path("c.png").read_bytes()
    np.testing.assert_array_equal(iio.imread("a.png"), tvrestore.add_noise(scene, "gaussian:5/255", rng=7))


def test_a_drawn_seed_is_reported(cli):
    record = cli("add-noise clean.png -o a.png --noise laplace:5% --json").record
    cli(f"add-noise clean.png -o b.png --noise laplace:5% --seed {record['seed']}")
    assert record["noise"] == {"model": "laplace", "level": 0.05}
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()


def test_noise_written_to_jpeg_gets_a_warning_even_when_quiet(cli):
    assert "lossy" in cli("add-noise clean.png -o out.jpg --noise gaussian:5% --quiet").err
    assert cli("add-noise clean.png -o out.png --noise gaussian:5% --quiet").err == ""


def test_what_a_format_cannot_keep_is_said(cli, scene):
    tifffile.imwrite("in.tif", scene, resolution=(300, 300), resolutionunit="inch")
    call = cli("blur in.tif -o out.npy --psf box:1 --json")
    assert "resolution" in call.err
    assert any("resolution" in note for note in call.record["notes"])


@pytest.mark.parametrize("command", ["blur", "restore"])
def test_a_doubtful_psf_is_noted_once(cli, command):
    np.save("psf.npy", np.pad([[1.0]], (0, 8)))
    assert cli(f"{command} noisy.png -o out.png --psf psf.npy").err.count("off centre") == 1


def test_restore_says_what_it_used_and_why_it_stopped(cli):
    call = cli("restore noisy.png -o out.png --method tv --max-iter 3 --tol 0")
    assert call.out == ""
    assert "Stopped at the limit of 3 iterations" in call.err
    assert re.search(
        r"^Used --method \w+ --noise gaussian:0\.0[45]\d* .*--max-iter 3 ", call.err, re.MULTILINE
    )
    assert "Converged" in cli("restore noisy.png -o out.png --tol 5%").err
    assert cli("restore noisy.png -o out.png --quiet --method learned").err == ""


def test_restore_json(cli, scene):
    record = cli("restore noisy.png -o out.png --reference clean.png --json").record
    assert (record["input"], record["output"]) == ("noisy.png", "out.png")
    assert record["noise"] == {
        "model": "gaussian",
        "level": pytest.approx(12 / 255, rel=0.2),
        "estimated": True,
    }
    assert record["psnr"] == pytest.approx(peak_signal_noise_ratio(scene, iio.imread("out.png")))
    assert [step["iteration"] for step in record["history"]] == list(range(1, record["iterations"] + 1))
    assert all(None not in step.values() for step in record["history"])
    assert {"method", "weight", "settings", "stop", "seconds", "ssim"} <= record.keys()


def test_the_table_fits_a_screen_and_the_reference_steers_nothing(cli):
    line = "restore noisy.png --method tv --max-iter 137 --tol 0"
    lines = cli(f"{line} -o a.png --reference clean.png").err.splitlines()
    cli(f"{line} -o b.png")
    assert re.split(r"\s\s+", lines[0]) == [
        "iteration",
        "objective",
        "change",
        "PSNR (dB)",
        "SSIM",
        "time (s)",
    ]
    shown = [int(row.split()[0]) for row in lines if row.split()[0].isdigit()]
    assert (shown[0], shown[-1]) == (1, 137)
    assert len(lines) < 24
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()


def paste_back(cli, source, flags):
    """Restore, then restore again with nothing but the reported line, and with the JSON's values."""
    call = cli(f"restore {source} -o first.npy --dtype float32 --json {flags}")
    (used,) = (line.removeprefix("Used ") for line in call.err.splitlines() if line.startswith("Used "))
    assert shlex.split(used) == call.record["options"]
    again = cli(f"restore {source} -o again.npy --json {used}").record
    assert not again["noise"]["estimated"]
    np.testing.assert_array_equal(np.load("again.npy"), np.load("first.npy"))
    return call.record


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_every_method_can_be_pasted_back(cli, method):
    record = paste_back(cli, "noisy.png", f"--method {method} --max-iter 4")
    settings = [f"--set={name}={value}" for name, value in record["settings"].items()]
    weight = "" if record["weight"] is None else f"--weight {record['weight']}"
    levels = ",".join(map(str, np.ravel(record["noise"]["level"])))
    noise = f"--noise {record['noise']['model']}:{levels}"
    line = f"restore noisy.png -o third.npy --dtype float32 --max-iter 4 --method {record['method']}"
    cli(f"{line} {noise} {weight}", *settings)
    np.testing.assert_array_equal(np.load("third.npy"), np.load("first.npy"))


@pytest.mark.parametrize(
    "flags",
    [
        "--strength 2 --signed --boundary periodic --data-range 200 --no-rescale --tol 1%",
        """--psf "my psf's.npy" --mask holes.png""",
        "--psf gaussian",
        "--psf auto:9",
    ],
)
def test_the_pasted_line_carries_the_other_options(cli, flags):
    np.save("my psf's.npy", np.ones((3, 3)))
    iio.imwrite("holes.png", np.eye(40, 48, dtype=np.uint8))
    paste_back(cli, "blurred.png", flags)


def test_a_stack_is_pasted_back_channel_by_channel(cli, scene):
    scene = np.kron(scene, np.ones((2, 2)))
    noise = np.random.default_rng(1).normal(size=(2, *scene.shape)) * [[[3]], [[12]]]
    tifffile.imwrite("in.tif", (scene + noise).astype(np.float32), imagej=True, metadata={"axes": "CYX"})
    calm, noisy = paste_back(cli, "in.tif", "--noise gaussian")["noise"]["level"]
    assert (calm, noisy) == pytest.approx((3, 12), rel=0.25)


def test_strength_multiplies_the_weight(cli):
    plain, strong = (cli(f"restore noisy.png -o out.png --json --strength {x}").record for x in (1, 2))
    assert strong["weight"] == pytest.approx(2 * plain["weight"], rel=0.01)


def test_masked_pixels_are_filled(cli, scene):
    holes = np.random.default_rng(2).random(scene.shape) < 0.1
    iio.imwrite("holes.png", holes.astype(np.uint8))
    iio.imwrite("in.png", np.where(holes, 255, iio.imread("noisy.png")))
    cli("restore in.png -o out.png --mask holes.png --noise gaussian")
    assert np.abs(iio.imread("out.png") - scene.astype(float))[holes].mean() < 12


def test_an_estimated_psf_is_reported_and_saved(cli):
    record = cli("restore blurred.png -o a.png --psf gaussian --save-psf psf.npy --json").record
    family, width = re.split("[:,]", record["psf"])[:2]
    assert (family, float(width)) == ("gaussian", pytest.approx(1.5, rel=0.25))
    kernel = np.load("psf.npy")
    offsets = np.arange(len(kernel)) - len(kernel) // 2
    assert np.sqrt(kernel.sum(axis=0) @ offsets**2) == pytest.approx(float(width), rel=0.05)


def test_volume_blurs_and_restores_along_z(cli):
    clean = np.zeros((12, 20, 20), np.float32)
    clean[5:8, 5:15, 5:15] = 1
    np.save("clean.npy", clean)
    cli("blur clean.npy -o soft.npy --psf gaussian:1 --volume")
    cli("restore soft.npy -o out.npy --psf gaussian:1 --volume --noise gaussian:1%")
    assert np.load("soft.npy")[4, 10, 10] > 0.2
    assert np.load("out.npy")[4, 10, 10] < 0.1


@pytest.mark.parametrize(("method", "title"), [("pmitv", "project"), ("htvam", "weight")])
def test_the_plot_has_every_panel(cli, method, title):
    line = f"restore blurred.png -o out.png --psf gaussian:1.5 --method {method} --max-iter 3"
    cli(f"{line} --reference clean.png --plot plot.svg")
    texts = " ".join(re.findall("<!-- (.*?) -->", Path("plot.svg").read_text()))
    for word in ("Input", "Result", "zoomed", "Residual", "Objective", "PSNR", "time (s)", "PSF"):
        assert word in texts
    assert title in texts.lower().replace(f"{method}, noise", "").replace(", weight", "")


def test_the_plot_copes_with_flat_colour_and_no_reference(cli):
    iio.imwrite("flat.png", np.full((20, 24, 4), 200, np.uint8))
    cli("restore flat.png -o out.png --plot plot.png")
    assert iio.imread("plot.png").shape[1] > 1000


def test_methods_lists_noises_and_settings(cli):
    text = cli("methods").out
    records = {record["name"]: record for record in cli("methods --json").records}
    names = (
        "auto mitv pmitv fbs pfbs htvam htvm tvam tvcm median tv adaptive nonlocal learned points emission"
        " wiener"
    )
    assert set(records) == set(re.findall(r"^(\w+):", text, re.MULTILINE)) == set(names.split())
    assert "cauchy" in records["htvam"]["noises"]
    assert "alpha" in records["htvam"]["settings"]
    assert "--set alpha" in cli("methods htvam").out
    assert "mitv:" not in cli("methods htvam").out


def test_the_help_names_every_noise_model():
    assert all(model.form() in NOISE_FORMS for model in MODELS.values())


@pytest.mark.parametrize("command", ["restore", "score", "blur", "add-noise", "methods"])
def test_help_has_real_calls_and_the_reference_has_every_option(cli, command):
    text = cli(f"{command} --help").out
    reference = (Path(__file__).parents[2] / "docs/commands.md").read_text()
    assert f"    tvrestore {command} " in text
    assert set(re.findall("--[a-z-]{2,}", text)) <= set(re.findall("--[a-z-]+", reference))


def test_the_help_of_restore_starts_with_the_five_options_that_most_need(cli):
    first = cli("restore --help").out.partition("Most often needed:\n")[2].partition("\n\n")[0]
    flags = re.findall(r"(?m)^  (?:-\w, )?(--[a-z]+)", first)
    assert sorted(flags) == ["--output", "--psf", "--region", "--report", "--strength"]
