"""Every feature in every method: it acts, or it is refused, or a note names it."""

import numpy as np
import pytest
from scipy import ndimage

from scenes import bell, noisy, photograph
from tvrestore import InputError, restore
from tvrestore.methods.table import METHODS
from tvrestore.physics.operator import Variation
from tvrestore.physics.psf.kernel import Psf

KERNEL = bell(1.0, 3)
SCENE = photograph(60)[30:54, 30:58] - 0.1
SCENE[8, 9] = SCENE[15, 20] = 3
FRAMES = np.array([noisy(ndimage.convolve(SCENE, KERNEL), "gaussian", 0.03, seed) for seed in range(3)])
ONE, RAMP = FRAMES[0], np.broadcast_to(np.geomspace(2e-4, 5e-3, 28), (24, 28))
NODES = np.array([[bell(0.7, 3), bell(1.4, 3)]] * 2)
BLURRED = {"psf": KERNEL}

# For each: the image, the options without and with the feature, and a word that names it.
FEATURES = {
    "psf": (ONE, {}, BLURRED, "psf"),
    "varying psf": (ONE, BLURRED, {"psf": Psf(KERNEL, None, variation=Variation(NODES, ONE.shape))}, "frame"),
    "psf error": (ONE, BLURRED, {"settings": {"psf_error": 0.3}}, "psf_error"),
    "psf error without a psf": (ONE, {}, {"settings": {"psf_error": 0.3}}, "psf_error"),
    "positive": (ONE - 0.05, BLURRED | {"positive": False}, {"positive": True}, "positive"),
    "periodic": (ONE, BLURRED, {"boundary": "periodic"}, "periodic"),
    "periodic without a psf": (ONE, {}, {"boundary": "periodic"}, "periodic"),
    "mask": (ONE, BLURRED, {"mask": np.eye(24, 28)}, "mask"),
    "bounds": (ONE.clip(0.05, 0.6), BLURRED | {"settings": {"bounds": False}}, {"settings": {}}, "bounds"),
    "variance": (ONE, BLURRED, {"variance": RAMP}, "variance"),
    "photons on a variance": (
        ONE + 0.2,
        BLURRED | {"variance": RAMP},
        {"noise": "poisson:99"},
        "variance|poisson",
    ),
    "spectrum": (ONE, BLURRED, {"spectrum": "2,1.5,1,0.7,0.5"}, "spectrum"),
    "outliers": (ONE, BLURRED, {"noise": "cauchy:0.02"}, "cauchy"),
    "joint": (FRAMES, BLURRED, {"frames": "joint"}, "joint"),
    "joint under outliers": (FRAMES, {"noise": "cauchy:0.02"}, {"frames": "joint"}, "joint|cauchy"),
    "volume": (FRAMES, {}, {"volume": True}, "volume"),
    "linear light": (ONE.clip(0), BLURRED, {"light": "linear"}, "light"),
    "linear light without a psf": (ONE, {}, {"light": "linear"}, "light"),
    "resolution": (ONE, BLURRED, {"resolution": 3}, "resolution"),
    "strength": (ONE, BLURRED, {"strength": 4}, "strength"),
    "steps": (ONE, BLURRED, {"max_iter": 1}, "max_iter"),
}
# A median has no model of the noise or of the light, and says only that it undoes no blur.
BLIND = {"outliers", "linear light"}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("feature", FEATURES)
def test_a_feature_acts_or_is_named(feature, method):
    image, plain, asked, word = FEATURES[feature]
    plain = {"method": method, "noise": "gaussian:0.03", "max_iter": 2, "jobs": 1} | plain
    try:
        without, result = restore(image, **plain), restore(image, **plain | asked)
    except InputError as error:
        said = [str(error)]
    else:
        if np.abs(result.image - without.image).max() > 1e-4:
            return
        said = result.notes + without.notes
    words = ["psf"] if method == "median" and feature in BLIND else word.split("|")
    assert any(each in note for note in said for each in words), said


@pytest.mark.parametrize("method", METHODS)
def test_no_method_goes_below_zero_if_asked_not_to(method):
    assert restore(ONE - 0.05, KERNEL, method=method, positive=True, max_iter=3).image.min() >= 0


def test_each_channel_has_its_own_method_and_noise_whatever_their_order():
    stars = np.zeros((80, 80))
    stars[10::15, 10::15] = 6
    pair = np.array(
        [noisy(ndimage.gaussian_filter(0.1 + it, 1.5), "gaussian", 0.004) for it in (stars, photograph(80))]
    )
    pair[1] = noisy(pair[1].clip(0, 1), "impulse", 0.2)
    first, second = (restore(it, "gaussian:1.5", channel_axis=0) for it in (pair, pair[::-1]))
    assert (first.method, second.method) == ("points,learned", "learned,points")
    assert first.noise.model == "gaussian;impulse"
    np.testing.assert_array_equal(first.image, second.image[::-1])
    np.testing.assert_array_equal(first.image, restore(pair, "gaussian:1.5", **first.options.given()).image)
