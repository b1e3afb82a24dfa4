import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tvrestore import InputError, add_noise
from tvrestore.physics.noise import MODELS, Gaussian, NoiseSpec, parse_noise
from tvrestore.quantities import format_numbers

LEVELS = {
    "gaussian": (0.05,),
    "poisson": (40.0,),
    "poisson-gaussian": (40.0, 0.03),
    "impulse": (0.2,),
    "random-impulse": (0.2,),
    "laplace": (0.05,),
    "cauchy": (0.03,),
    "speckle": (4.0,),
    "camera": (0.1, 0.9, 0.02, 0.04, 0.03, 0.01),
}
LIKELIHOODS = [kind(LEVELS[name]) for name, kind in MODELS.items() if not kind.by_level_map]
each_model = pytest.mark.parametrize("model", LIKELIHOODS, ids=repr)
GREY, SIGNIFICANCE = 0.3, 1e-3


def draws(noise, clean=GREY):
    return add_noise(np.full((200, 250), clean), noise, rng=0).ravel()


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("gaussian:5/255", stats.norm(GREY, 5 / 255)),
        ("laplace:4%", stats.laplace(GREY, 0.04)),
        ("speckle:3", stats.gamma(3, scale=GREY / 3)),
        ("camera:0,0.6,0.01,0.02,0.04,0", stats.norm(GREY, 0.03)),
        ("cauchy:0.02", stats.cauchy(GREY, 0.02)),
    ],
)
def test_noise_has_its_distribution(noise, law):
    assert stats.kstest(draws(noise), law.cdf).pvalue > SIGNIFICANCE


def test_poisson_noise_counts_photons():
    photons = draws("poisson:10") * 10
    assert_allclose(photons, photons.round(), atol=1e-9)
    seen = np.bincount(np.minimum(photons.round().astype(int), 9))
    chances = [*stats.poisson.pmf(range(9), 10 * GREY), stats.poisson.sf(8, 10 * GREY)]
    assert stats.chisquare(seen, np.multiply(chances, photons.size)).pvalue > SIGNIFICANCE


def test_a_sensor_adds_read_noise_to_photons():
    def cdf(values):
        return sum(stats.poisson.pmf(n, 10 * GREY) * stats.norm.cdf(values, n / 10, 0.03) for n in range(20))

    assert stats.kstest(draws("poisson-gaussian:10,3%"), cdf).pvalue > SIGNIFICANCE


def test_more_photons_than_can_be_counted_leave_the_image_alone():
    assert_allclose(draws("poisson:1e30"), GREY)


def test_impulses_are_half_black_and_half_white():
    values, seen = np.unique(draws("impulse:20%"), return_counts=True)
    assert list(values) == [0, GREY, 1]
    assert stats.chisquare(seen, np.multiply([0.1, 0.8, 0.1], seen.sum())).pvalue > SIGNIFICANCE


def test_random_impulses_are_uniform():
    values = draws("random-impulse:20%")
    hit = values[values != GREY]
    assert stats.binomtest(hit.size, values.size, 0.2).pvalue > SIGNIFICANCE
    assert stats.kstest(hit, "uniform").pvalue > SIGNIFICANCE


def log_likelihood(model, predicted, observed):
    level = model.level[0]
    if model.name.startswith("poisson"):
        read = (level * model.level[1]) ** 2 if model.level[1:] else 0
        return stats.gamma.logpdf(predicted * level + read, observed * level + read + 1)
    if model.name == "impulse":
        return stats.norm.logpdf(observed, predicted, model.grain)
    if model.name == "random-impulse":
        return np.log((1 - level) * stats.norm.pdf(observed, predicted, model.grain) + level)
    law = {"gaussian": stats.norm, "laplace": stats.laplace, "cauchy": stats.cauchy}[model.name]
    return law.logpdf(observed, predicted, level)


def near_and_far(count=40):
    """Predictions, and observations from a fraction of a grey level to a tenth of full scale away."""
    rng = np.random.default_rng(0)
    predicted = rng.uniform(0.15, 0.9, count)
    return predicted, predicted + rng.choice([-1, 1], count) * np.geomspace(1e-3, 0.1, count)


@each_model
def test_the_penalty_is_the_negative_log_likelihood(model):
    predicted, observed = near_and_far()
    expected = log_likelihood(model, observed, observed) - log_likelihood(model, predicted, observed)
    assert_allclose(model.penalty(predicted, observed), expected, atol=1e-9)


@each_model
def test_precision_gives_the_slope_of_the_penalty(model):
    (predicted, observed), step = near_and_far(), 1e-7
    slope = (model.penalty(predicted + step, observed) - model.penalty(predicted - step, observed)) / (
        2 * step
    )
    assert_allclose(
        model.precision(predicted, observed) * (predicted - observed), slope, rtol=1e-5, atol=1e-6
    )


@each_model
@pytest.mark.parametrize("reach", [0.05, 0.5])
def test_the_proximal_map_leads_to_a_direct_minimum(model, reach):
    """The steps are short enough for each problem to have one minimum, also under heavy tails."""
    points, observed = near_and_far(12)
    step = np.full(12, reach * model.scale * (0.05 if model.name == "laplace" else 1))
    found = points
    for _ in range(100):
        found = model.proximal(found, observed, step)(points)

    def direct(point, seen):
        def cost(value):
            return model.penalty(np.float64(value), seen) + (value - point) ** 2 / (2 * step[0])

        bounds = min(point, seen) - 1e-3, max(point, seen) + 1e-3
        return optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-10}).x

    assert_allclose(found, list(map(direct, points, observed)), atol=1e-6)


@each_model
def test_a_step_of_zero_leaves_the_point_alone(model):
    points = np.array([-0.5, 0, 0.4])
    assert_allclose(model.proximal(np.full(3, 0.2), np.full(3, 0.7), np.zeros(3))(points), points)


def test_the_poisson_map_is_accurate_in_float32_far_below_zero():
    model, one = MODELS["poisson"]((1.0,)), np.ones(1, np.float32)
    assert model.proximal(one, one, one * 1e-3)(-100 * one) == pytest.approx(1e-5, rel=1e-3)


@each_model
@given(unit=st.floats(1e-3, 1e3))
def test_the_penalty_does_not_depend_on_the_unit(model, unit):
    predicted, observed = near_and_far()
    scaled = model.in_units(unit).penalty(predicted / unit, observed / unit)
    assert_allclose(scaled, model.penalty(predicted, observed), atol=1e-9)


@given(st.sampled_from(list(MODELS)), st.integers(1, 3), st.data())
def test_a_spec_parses_to_its_levels(name, channels, data):
    level = st.tuples(*[st.floats(1e-9, 1)] * len(LEVELS[name]))
    levels = [data.draw(level) for _ in range(channels)]
    spec = parse_noise(f" {name.upper()}:{format_numbers(sum(levels, ()))} ")
    assert spec.per_channel(channels) == tuple(map(MODELS[name], levels))


def test_a_spec_may_leave_things_to_be_estimated():
    assert parse_noise("auto") == NoiseSpec()
    assert parse_noise("gaussian") == NoiseSpec(Gaussian)
    assert parse_noise("gaussian:2%").per_channel(2) == (Gaussian((0.02,)),) * 2


@pytest.mark.parametrize(
    "spec",
    [
        "",
        "pink:1",
        "auto:1",
        "gaussian:",
        "gaussian:-1",
        "cauchy:nan",
        "poisson:0",
        "poisson-gaussian:9",
        "impulse:2",
    ],
)
def test_a_senseless_spec_is_refused(spec):
    with pytest.raises(InputError, match="`noise"):
        parse_noise(spec)


@given(st.sampled_from(list(MODELS)), st.text("0123456789.,/%-e", max_size=6) | st.text(max_size=4))
def test_any_level_adds_noise_or_is_refused(name, level):
    try:
        noisy = add_noise(np.full((2, 2), 100, np.uint8), f"{name}:{level}", rng=0)
    except InputError:
        return
    assert (noisy.shape, noisy.dtype) == ((2, 2), np.uint8)
