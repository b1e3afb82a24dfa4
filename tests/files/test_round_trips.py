"""What is written comes back, and what cannot be is refused or reported."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from PIL import Image

from tvrestore import InputError
from tvrestore.files import Picture, check_output, is_lossy, probe, read, write

ALL_TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]
STACKS = ["YX", "YXS", "YXA", "YXG", "ZYX", "CYX", "YXC", "TZCYX", "ZCYX", "TYXS", "ZYXA"]
# In these layouts S is RGB, A is RGBA and G is grey with alpha.
HOLDS = {
    ".tif": ([*ALL_TYPES, "f2"], STACKS),
    ".ome.tif": (["u1", "i2", "f4", "f8"], ["YX", "YXS", "ZYX", "TZCYX", "CZYX"]),
    ".npy": ([*ALL_TYPES, "f2"], STACKS),
    ".fits": (ALL_TYPES, ["YX", "ZYX", "TZCYX"]),
    ".png": (["u1", "u2"], ["YX", "YXS", "YXA", "YXG", "TYX", "TYXS", "TYXA", "TYXG"]),
    ".pnm": (["u1", "u2"], ["YX", "YXS"]),
    ".bmp": (["u1"], ["YX", "YXS"]),
    ".webp": (["u1"], ["YXS"]),
    ".gif": (["u1"], ["YX"]),
}


@st.composite
def pictures(draw, types, layouts):
    layout = draw(st.sampled_from(layouts))
    fixed = {"S": 3, "A": 4, "G": 2}
    shape = [fixed.get(axis) or draw(st.integers(1 if axis in "YX" else 2, 5)) for axis in layout]
    pixels = draw(arrays(draw(st.sampled_from(types)), tuple(shape)))
    return Picture(pixels, layout.replace("A", "S").replace("G", "S"), alpha=layout[-1] in "AG")


def noise(*shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@pytest.mark.parametrize("suffix", HOLDS)
@given(data=st.data())
def test_write_then_read_changes_nothing(tmp_path, suffix, data):
    picture, path = data.draw(pictures(*HOLDS[suffix])), tmp_path / f"a{suffix}"
    before = picture.pixels.copy()
    write(path, picture)
    back, header = read(path), probe(path)
    np.testing.assert_array_equal(back.pixels, before, strict=True)
    np.testing.assert_array_equal(picture.pixels, before)
    assert (header.shape, header.dtype, header.nbytes) == (before.shape, before.dtype, before.nbytes)
    if suffix not in (".npy", ".fits"):
        assert (back.axes, back.alpha) == (picture.axes, picture.alpha)


@pytest.mark.parametrize(
    "shape", [(1, 5, 6), (5, 6, 1), (1, 1, 5, 6), (2, 1, 5, 6), (3, 5, 6), (1, 1), (5, 6, 4)]
)
@pytest.mark.parametrize("suffix", [".tif", ".npy"])
def test_bare_arrays_keep_their_shape(tmp_path, shape, suffix):
    pixels = noise(*shape).astype(np.float32)
    write(tmp_path / f"a{suffix}", pixels)
    np.testing.assert_array_equal(read(tmp_path / f"a{suffix}"), pixels, strict=True)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".bmp", ".ppm", ".webp"])
def test_pillow_sees_the_same_pixels(tmp_path, suffix):
    write(tmp_path / f"a{suffix}", noise(7, 9, 3))
    with Image.open(tmp_path / f"a{suffix}") as image:
        np.testing.assert_array_equal(image, noise(7, 9, 3))


@pytest.mark.parametrize("suffix", [".png", ".webp", ".gif"])
@pytest.mark.parametrize("alpha", [False, True])
def test_animations_keep_frames_and_timing(tmp_path, suffix, alpha):
    pixels = noise(3, 6, 7, 3 + alpha)
    if alpha:
        pixels[..., 3] = np.where(pixels[..., 3] > 99, 255, 0)
        pixels *= pixels[..., 3:] > 0
    first, *rest = map(Image.fromarray, pixels)
    first.save(tmp_path / "in.png", save_all=True, append_images=rest, duration=[40, 80, 120], loop=3)
    assert write(tmp_path / f"out{suffix}", read(tmp_path / "in.png")) == ()
    back = read(tmp_path / f"out{suffix}")
    np.testing.assert_array_equal(back.pixels * (back.pixels[..., 3:] > 0 if alpha else 1), pixels)
    with Image.open(tmp_path / f"out{suffix}") as image:
        image.seek(2)
        image.load()
        assert (back.axes, image.info["duration"], image.info["loop"]) == ("TYXS", 120, 3)


def test_jpeg_is_close_and_known_to_be_lossy(tmp_path):
    ramp = np.add.outer(np.arange(40), np.arange(50)).astype(np.uint8)
    write(tmp_path / "a.JPG", ramp)
    assert np.abs(read(tmp_path / "a.JPG").pixels.astype(int) - ramp).max() <= 2
    assert [is_lossy(name) for name in ("a.JPG", "a.gif", "a.png", "a.webp")] == [True, True, False, False]


def test_gif_says_when_it_drops_colours(tmp_path):
    assert "256 colours" in write(tmp_path / "a.gif", noise(30, 30, 3))[0]


def test_fractions_go_to_the_deepest_integer_with_a_note(tmp_path):
    (note,) = write(tmp_path / "a.png", np.array([[0, 0.25, 1, 1.1, -0.1, np.nan]]))
    assert read(tmp_path / "a.png").pixels.tolist() == [[0, 16384, 65535, 65535, 0, 0]]
    assert "2 of 6 values" in note and "1 NaN" in note
    assert "clipped" not in write(tmp_path / "a.bmp", np.array([[0, 0.2, 1]]))[0]
    assert read(tmp_path / "a.bmp").pixels.tolist() == [[0, 51, 255]]


ONE_STAR = np.pad([[900.0]], 50)


@pytest.mark.parametrize(
    ("name", "picture", "way_out"),
    [
        ("a.png", Picture(noise(5, 6) * 10.0), "`data_range"),
        ("a.png", Picture(ONE_STAR), "`data_range"),
        ("a.png", Picture(noise(5, 6) * 1e-9), "`data_range"),
        ("a.jpg", Picture(noise(5, 6, dtype=np.uint16)), "dtype=uint8"),
        ("a.png", Picture(noise(5, 6, dtype=np.int16)), "dtype=uint16"),
        ("a.png", Picture(noise(3, 5, 6)), r"\.tif"),
        ("a.png", Picture(noise(5, 6, 3), "YXC"), r"\.tif"),
        ("a.jpg", Picture(noise(5, 6, 4)), r"\.png"),
        ("a.webp", Picture(noise(1, 20_000)), "16,383"),
        ("a.xyz", Picture(noise(5, 6)), r"\.png"),
    ],
)
def test_damage_is_refused_before_and_at_the_write(tmp_path, name, picture, way_out):
    with pytest.raises(InputError, match=way_out):
        check_output(tmp_path / name, like=picture)
    with pytest.raises(InputError, match=way_out):
        write(tmp_path / name, picture)
    assert not list(tmp_path.iterdir())


def test_a_conversion_that_was_asked_for_passes_the_check(tmp_path):
    deep = Picture(noise(5, 6, dtype=np.uint16))
    check_output(tmp_path / "a.jpg", like=deep, dtype="uint8")
    check_output(tmp_path / "a.png", like=Picture(ONE_STAR), dtype="uint16")
    with pytest.raises(InputError, match="dtype=uint8"):
        check_output(tmp_path / "a.jpg", like=Picture(noise(5, 6)), dtype="uint16")


def test_opaque_alpha_may_go_with_a_note(tmp_path):
    (note,) = write(tmp_path / "a.bmp", np.dstack([noise(5, 6, 3), np.full((5, 6), 255, np.uint8)]))
    assert "opaque" in note
    np.testing.assert_array_equal(read(tmp_path / "a.bmp"), noise(5, 6, 3))


def test_like_lends_its_axes_and_must_match(tmp_path):
    like = Picture(noise(3, 5, 6), "CYX")
    write(tmp_path / "a.tif", np.zeros((3, 4, 4)), like=like)
    assert pickle.loads(pickle.dumps(read(tmp_path / "a.tif"))).axes == "CYX"
    with pytest.raises(InputError, match="axes CYX"):
        write(tmp_path / "a.tif", replace(like, pixels=np.zeros((4, 4))))
