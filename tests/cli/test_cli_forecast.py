import pytest

from tvrestore_cli import progress
from tvrestore_cli.forecast import Forecast


def test_measuring_is_not_taken_for_the_pace_of_the_solve():
    """Each file is measured for 3 seconds, and solved for 1, for each unit of its size."""
    now, sizes = 100.0, {0: 10, 1: 2, 4: 30}
    forecast, end = Forecast(sizes, lambda: now), now + 4 * sum(sizes.values())
    for job, size in sizes.items():
        now += 3 * size
        forecast.advance(0)
        assert forecast.left() == (pytest.approx(end - now) if job else None)
        for tenth in range(1, 11):
            now += size / 10
            forecast.advance(tenth / 10)
            assert forecast.left() == pytest.approx(end - now, abs=1e-9)
        forecast.finish(job)
    assert (forecast.is_over, forecast.share) == (True, 1)


@pytest.mark.parametrize("line", ["noisy.png -o out.png", "frames -o out/"])
def test_no_progress_follows_the_result(cli, frames, monkeypatch, line):
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    errors = cli(f"restore {line} --method median").err
    assert errors.rindex("Restoring") < errors.rindex("--method median")
