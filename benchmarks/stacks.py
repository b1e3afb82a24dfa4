"""Fluorescence stacks: `restore` beside Richardson-Lucy, plain and accelerated, each at its best step.

    python benchmarks/stacks.py [--stacks N] [--side N]

The stacks are generated (calibration/specimens.py). Every program gets the true PSF and one thread.
Richardson-Lucy is also told the camera's offset, and is stopped against the answer. Light is the result's
over the answer's, above the offset and away from the sides.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

import generated
import lucy
from measuring import Table, parser
from pictures import Pixels
from tvrestore.operators.kernels import recorded_share

PEDESTAL = 5  # counts of the offset that are left in: about what makes read noise look like photon noise
MOST_STEPS = 3000
INSIDE = np.s_[:, 12:-12, 12:-12]


@dataclass(frozen=True)
class Score:
    psnr: float
    light: float
    steps: int
    seconds: float

    @classmethod
    def of(cls, truth: Pixels, image: Pixels, steps: int, seconds: float) -> "Score":
        psnr = 10 * np.log10(truth.max() ** 2 / np.mean((image - truth) ** 2))
        return cls(psnr, image[INSIDE].sum() / truth[INSIDE].sum(), steps, seconds)


def best_step(truth: Pixels, problem: lucy.Lucy, run: Callable[[lucy.Lucy], Iterator[Pixels]]) -> Score:
    """The search ends well past the best. Scoring is not timed."""
    iterates, seconds, best = run(problem), 0.0, Score(-np.inf, 0, 0, 0)
    for step in range(1, MOST_STEPS + 1):
        started = time.process_time()
        image = next(iterates)[problem.window]
        seconds += time.process_time() - started
        best = max(best, Score.of(truth, image, step, seconds), key=lambda score: score.psnr)
        if step > 1.2 * best.steps + 20:
            break
    return best


def trial(number: int, side: int) -> tuple[float, dict[str, Score]]:
    """The brightest voxel's counts above the offset, and the scores."""
    case = generated.stack(number, side)
    offset, started = float(case.clean.min()), time.process_time()
    result, truth = case.restored(), case.clean - offset
    ours = Score.of(truth, result.image - offset, result.iterations, time.process_time() - started)
    problem = lucy.Lucy(
        case.seen - offset + PEDESTAL, case.psf / recorded_share(case.psf, len(truth)), PEDESTAL
    )
    return case.seen.max() - offset, {
        "Richardson-Lucy": best_step(truth, problem, lucy.plain),
        "Accelerated": best_step(truth, problem, lucy.accelerated),
        f"tvrestore `{result.method}`": ours,
    }


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--stacks", type=int, default=20)
    options.add_argument("--side", type=int, default=64)
    asked = options.parse_args()
    table = Table("Stack", "Peak counts", "Program", "Steps", "PSNR (dB)", "Light", "Processor (s)")
    everything = []
    for number in range(asked.stacks):
        peak, scores = trial(number, asked.side)
        everything.append(list(scores.values()))
        for name, it in scores.items():
            cells = it.steps, f"{it.psnr:.2f}", f"{it.light:.3f}", f"{it.seconds:.1f}"
            table.row(number, f"{peak:.0f}", name, *cells)

    table = Table("Program", "Mean PSNR (dB)", "Best on", "Light", "Processor (s), in all")
    winners = [np.argmax([it.psnr for it in scores]) for scores in everything]
    for at, name in enumerate(("Richardson-Lucy", "Accelerated (Biggs-Andrews)", "tvrestore")):
        psnr, light, seconds = np.transpose(
            [(it[at].psnr, it[at].light, it[at].seconds) for it in everything]
        )
        lights = f"{light.min():.3f} to {light.max():.3f}"
        table.row(name, f"{psnr.mean():.2f}", winners.count(at), lights, f"{seconds.sum():.1f}")


if __name__ == "__main__":
    main()
