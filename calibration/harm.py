"""Good and harmful restorations of the same pictures, on which the check of the result is set and measured.

    python calibration/harm.py PHOTOGRAPHS [--seed N] [--count N]

A result is harmful if it is over 0.5 dB worse than its input. It is good if nothing was given wrongly and it
is no worse than its input. The thresholds are fitted with seed 0, so measure with another.
"""

import argparse
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage

import cases
from scenes import Rng, Scenes, any_kernel, between
from tvrestore import fitted
from tvrestore.operators import kernels
from tvrestore.restoration import check

HARM = 0.5  # dB
MARGIN = 1.1  # over the largest value that a good result has


@dataclass(frozen=True)
class Trial:
    mistake: str | None
    gain: float
    is_noted: bool
    is_blurred: bool
    residual: float
    ripples: float


def mistakes(rng: Rng, case: cases.Case, sigma: float) -> dict[str | None, dict[str, object]]:
    found: dict[str | None, dict[str, object]] = {
        None: {},
        "strength": {"strength": between(rng, 5, 100)},
        "noise": {"noise": f"gaussian:{sigma * between(rng, 2, 8):.3g}"},
    }
    if case.psf is not None:
        wider = ndimage.zoom(
            kernels.cropped(case.psf, max(case.psf.shape) // 2), rng.uniform(1.3, 2), order=1
        )
        found["PSF"] = {"psf": wider if rng.random() < 0.5 else any_kernel(rng)}
        found["noise"] = {"noise": f"gaussian:{sigma / between(rng, 2.5, 8):.3g}"}
    return found


def trials(scenes: Scenes, seed: int, count: int) -> Iterator[Trial]:
    rng = np.random.default_rng(seed)
    for is_blurred in itertools.islice(itertools.cycle((True, False, True)), count):
        sigma = between(rng, 0.005, 0.03) if is_blurred else between(rng, 0.015, 0.1)
        case = cases.picture(lambda _, s=sigma: f"gaussian:{s}", blurred=is_blurred, told=False)(rng, scenes)
        for mistake, options in mistakes(rng, case, sigma).items():
            with mock.patch.object(check, "warnings", wraps=check.warnings) as judge:
                result = case.restored(**options)
            audit, gain = judge.call_args.args[0], case.score(result.image) - case.score(case.seen / 255)
            ratios = audit.residual / (audit.expected or 1), audit.ripples / (audit.slopes or 1)
            yield Trial(mistake, gain, bool(result.warnings), is_blurred, *ratios)


def thresholds(scenes: Scenes, count: int = 45) -> tuple[float, ...]:
    """Just over what good results show: the residual without and with blur, and the ripples."""
    good = [
        trial
        for trial in trials(scenes, 0, count)
        if trial.gain > 0 and trial.mistake in (None, "strength", "noise")
    ]
    sharp, blurred = ([trial for trial in good if trial.is_blurred == kind] for kind in (False, True))
    right = [trial for trial in blurred if trial.mistake is None]
    found = (
        MARGIN * max(trial.residual for trial in sharp),
        MARGIN * max(trial.ripples for trial in right),
        MARGIN**2 * max(trial.residual for trial in right),
    )
    return (*(round(value, 2) for value in found), fitted.CHECK[3])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photographs", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=60)
    asked = parser.parse_args()
    done = list(trials(Scenes(asked.photographs, asked.seed + 1, 3, (0.45,)), asked.seed, asked.count))
    rows = {"Good": [trial for trial in done if trial.mistake is None and trial.gain >= 0]}
    for mistake in ("PSF", "noise", "strength"):
        rows[f"Harmed by a wrong {mistake}"] = [
            it for it in done if it.mistake == mistake and it.gain < -HARM
        ]
    print("| Results | Count | Noted |\n|---|---|---|")
    for title, each in rows.items():
        print(f"| {title} | {len(each)} | {sum(trial.is_noted for trial in each)} |")


if __name__ == "__main__":
    main()
