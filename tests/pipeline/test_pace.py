import numpy as np
import pytest

from tvrestore.pipeline.pace import Pace
from tvrestore.solvers.driver import Iterate


def foreseen(steps, pace_for, setting_up=5):
    """The time left as the share implies it, over the true one, between a quarter and three quarters."""
    now, ratios, end = 0.0, [], setting_up + 1.1 * sum(step.effort for step in steps)
    pace = pace_for(lambda: now)
    now += setting_up
    for step in steps:
        now += step.effort
        share = pace.after(step)
        if 0.25 < now / end < 0.75 and share:
            ratios.append(now * (1 / share - 1) / (end - now))
    return ratios


@pytest.mark.parametrize(("count", "power"), [(20, 2), (150, 1.5), (400, 1)])
def test_steps_that_shrink_are_extrapolated(count, power):
    steps = [Iterate(np.zeros(0), 1e-3 * (count / n) ** power) for n in range(1, count + 1)]
    ratios = foreseen(steps, lambda clock: Pace(40, 500, 1e-3, clock))
    assert 0.5 < min(ratios) <= max(ratios) < 1.6


def test_a_schedule_of_cheap_steps_and_then_dear_ones():
    steps = [Iterate(np.zeros(0), 0.1, may_stop=False, effort=it) for it in [0.25] * 80 + [1] * 20]
    ratios = foreseen(steps, lambda clock: Pace(40, 400, 0.5, clock))
    assert ratios == pytest.approx([1] * len(ratios), abs=0.1)
