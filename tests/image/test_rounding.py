import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvrestore
from tvrestore.files import holds_floats
from tvrestore.image.picture import Metadata, Picture
from tvrestore.image.rounding import rounded


@given(st.floats(0, 200), st.floats(0, 3), st.integers(1, 70), st.integers(1, 70))
def test_each_value_moves_to_a_neighbour_and_the_sum_stays(level, spread, rows, columns):
    values = level + spread * np.random.default_rng(rows).random((2, rows, columns))
    whole = rounded(values, np.uint8)
    assert ((whole == np.floor(values)) | (whole == np.ceil(values))).all()
    assert abs(whole[0, :8, :8].sum() - values[0, :8, :8].sum()) <= 1.001


@pytest.mark.parametrize("level", [0.003, 0.3, 100.45, 7.0])
def test_a_level_sky_keeps_its_mean(level):
    assert rounded(np.full((256, 256), level), np.uint16).mean() == pytest.approx(level, abs=0.0004)


def test_texture_is_rounded_nearly_as_closely_as_value_by_value():
    values = np.random.default_rng(0).uniform(0, 255, (128, 128))
    assert np.mean((rounded(values, np.uint8) - values) ** 2) < 1.1 / 12


@pytest.mark.parametrize(("suffix", "dtype"), [("png", "u2"), ("png", "u1"), ("pgm", "u2"), ("bmp", "u1")])
def test_dim_counts_keep_their_type_and_light_in_a_format_without_floats(tmp_path, suffix, dtype):
    light, path = np.full((64, 64), 0.3, np.float32), tmp_path / f"out.{suffix}"
    like = Picture(np.random.default_rng(0).poisson(light).astype(dtype))
    assert tvrestore.write(path, light, like=like) == ()
    stored = tvrestore.read(path).pixels
    assert (stored.dtype, stored.mean()) == (dtype, pytest.approx(0.3, abs=0.005))
    assert not holds_floats(path)
    assert holds_floats("out.tif")


def test_fractions_like_an_integer_picture_are_still_fractions(tmp_path):
    like = Picture(np.full((16, 16), 51, np.uint8))
    tvrestore.write(tmp_path / "out.png", like.pixels / 255, like=like)
    assert (tvrestore.read(tmp_path / "out.png").pixels == 51 * 257).all()


def test_clipped_light_is_named_and_alpha_stays_opaque(tmp_path):
    counts = np.stack([np.full((10, 10), 10.0), np.ones((10, 10))], axis=-1)
    counts[5, 5, 0] = 1010
    like = Picture(np.full((10, 10, 2), [20, 255], np.uint8), "YXS", alpha=True)
    (note,) = tvrestore.write(tmp_path / "out.png", counts, like=like)
    assert f"{755 / 2000:.1%} of the light" in note
    assert (tvrestore.read(tmp_path / "out.png").pixels[..., 1] == 255).all()


def test_each_colour_of_a_mosaic_keeps_its_own_light(tmp_path):
    light = np.tile([[0.1, 0.4], [0.4, 0.7]], (32, 32))
    like = Picture(np.ones((64, 64), np.uint16), metadata=Metadata(mosaic="RGGB"))
    tvrestore.write(tmp_path / "out.png", light, like=like)
    means = tvrestore.read(tmp_path / "out.png").pixels.reshape(32, 2, 32, 2).mean(axis=(0, 2))
    np.testing.assert_allclose(means, light[:2, :2], atol=0.01)
