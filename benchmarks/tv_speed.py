"""`tv` beside other tools on the same problem.

    pip install pyproximal scico
    python benchmarks/tv_speed.py [deblurring] [denoising]

Every figure is a ratio within one run, on scikit-image's 512 x 512 camera. A solver's time is that of the
fewest steps, with the best of its settings, that come within 0.1% of the least objective.
Only `deblurring` needs the two packages above.
"""

import contextlib
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import fft
from skimage import data, restoration

import tv_peers
import tvrestore
from measuring import Table, parser, race, timed
from pictures import Pixels
from tv_peers import Solver, Watch

PSF, SIGMA, WEIGHT = "motion:15,30", 0.02, 0.003
DENOISING_SIGMA, DENOISING_WEIGHT = 0.1, 0.08
CLOSE = 1.001
CLEAN = data.camera() / 255
POINT = np.zeros(CLEAN.shape)
POINT[0, 0] = 1
TRANSFER = fft.rfft2(tvrestore.blur(POINT, PSF, boundary="periodic"))
BLURRED = tvrestore.blur(CLEAN, PSF, boundary="periodic")
SEEN = tvrestore.add_noise(BLURRED, f"gaussian:{SIGMA}", rng=0, dtype="float32")
NOISY = tvrestore.add_noise(CLEAN, f"gaussian:{DENOISING_SIGMA}", rng=0, dtype="float32")

Objective = Callable[[Pixels], float]
Entry = tuple[str, int, Callable[[], object]]


def deblurring_objective(image: Pixels) -> float:
    image = np.asarray(image, np.float64)
    residual = fft.irfft2(fft.rfft2(image) * TRANSFER, image.shape) - SEEN
    return np.sum(residual**2) / 2 + WEIGHT * np.hypot(*tv_peers.gradient(image)).sum()


def denoising_objective(image: Pixels) -> float:
    image = np.asarray(image, np.float64)
    steps = [np.diff(image, axis=axis, append=image.take([-1], axis)) for axis in (0, 1)]
    return np.sum((image - NOISY) ** 2) / 2 + DENOISING_WEIGHT * np.hypot(*steps).sum()


def ours(seen: Pixels, psf: str | None, **options: Any) -> Solver:
    """The whole call to `restore`, checks and set-up included."""

    def solve(steps: int, watch: Watch | None = None) -> Pixels:
        callback = watch and (lambda step: watch(step.image))
        return tvrestore.restore(seen, psf, max_iter=steps, tol=0, callback=callback, **options).image

    return solve


DEBLURRING = ours(SEEN, PSF, method="tv", noise=f"gaussian:{SIGMA}", weight=WEIGHT, boundary="periodic")
DENOISING = ours(NOISY, None, method="tv", noise=f"gaussian:{DENOISING_SIGMA}", weight=DENOISING_WEIGHT)


def steps_to(goal: float, objective: Objective, solve: Solver, most: int) -> int | None:
    """The first step whose objective is at most `goal`, or None."""
    values = []

    def watch(image: Pixels) -> None:
        values.append(objective(image))
        if values[-1] <= goal:
            raise StopAsyncIteration

    with contextlib.suppress(StopAsyncIteration):
        solve(most, watch)
    return len(values) if values[-1] <= goal else None


def best_of(solvers: dict[str, Solver], goal: float, objective: Objective) -> Entry:
    """The setting that needs the fewest steps, that number, and the run to time."""
    most, winner = 2000, None
    for setting, solve in solvers.items():
        if steps := steps_to(goal, objective, solve, most):
            most, winner = steps, setting
    if winner is None:
        sys.exit(f"None of {list(solvers)} reached the objective.")
    return winner, most, partial(solvers[winner], most)


def compare(entries: dict[str, Entry], runs: int) -> None:
    """`entries` holds a setting, a count of steps and a run for each tool. The first is ours."""
    costs = race({name: partial(timed, run) for name, (_, _, run) in entries.items()}, runs)
    table = Table("Solver", "Setting", "Steps", "Elapsed (ms)", "Our time over its")
    own = next(iter(costs.values())).elapsed
    for name, (setting, steps, _) in entries.items():
        table.row(
            name, setting, steps, f"{1000 * costs[name].elapsed:.0f}", f"{own / costs[name].elapsed:.2f}"
        )


def deblurring() -> None:
    problem = SEEN, TRANSFER, WEIGHT
    tools = {
        "tvrestore `tv`": {"default": DEBLURRING},
        "PyProximal primal-dual": tv_peers.pyproximal_solvers(*problem),
        "The same, untuned": tv_peers.pyproximal_solvers(*problem, tuned=False),
        "The same, given an FFT proximal map": tv_peers.pyproximal_solvers(*problem, exact_prox=True),
        "SCICO ADMM, compiled": tv_peers.scico_solvers(*problem),
    }
    goal = CLOSE * deblurring_objective(DEBLURRING(2000))
    entries = {name: best_of(solvers, goal, deblurring_objective) for name, solvers in tools.items()}
    compare(entries, runs=5)


def denoising() -> None:
    """Bregman's discretisation differs at the border, so it need only come within 0.1% of its own limit."""

    def chambolle(steps: int) -> Pixels:
        return restoration.denoise_tv_chambolle(NOISY, DENOISING_WEIGHT, eps=0, max_num_iter=steps)

    def bregman(steps: int) -> Pixels:
        return restoration.denoise_tv_bregman(NOISY, 1 / DENOISING_WEIGHT, eps=0, max_num_iter=steps)

    def fewest(solve: Solver, goal: float) -> Entry:
        low, high = 0, 1024
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if denoising_objective(solve(middle)) <= goal else (middle, high)
        return "float32", high, partial(solve, high)

    goal = CLOSE * denoising_objective(DENOISING(2000))
    entries = {
        "tvrestore `tv`": best_of({"default": DENOISING}, goal, denoising_objective),
        "`denoise_tv_chambolle`": fewest(chambolle, goal),
        "`denoise_tv_bregman`": fewest(bregman, max(goal, CLOSE * denoising_objective(bregman(1000)))),
    }
    compare(entries, runs=20)


def main() -> None:
    parts, options = {part.__name__: part for part in (deblurring, denoising)}, parser(__doc__)
    options.add_argument("parts", nargs="*", help="both by default")
    for name in options.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
