"""Good and harmful restorations of the same pictures, on which the check of the result is set and measured.

    python calibration/harm.py PHOTOGRAPHS [--seed N] [--count N] [--defaults]

A result is harmful if it is over 0.5 dB worse than its input. It is good if nothing was given wrongly and it
is no worse than its input. Half of the right PSFs have the small errors of a measured one. The thresholds are
fitted with seed 0, so measure with another.

With --defaults, no option is wrong: captures by any sensor, some with flaws, are restored with only a PSF.
"""

import argparse
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import ndimage, optimize

import cases
from scenes import Rng, Scenes, any_kernel, between
from tvrestore import fitted
from tvrestore.diagnose import residuals as check
from tvrestore.operators import kernels
from tvrestore.quantities import Record

HARM = 0.5  # dB
MARGIN = 1.1  # over the residual of nine in ten of the results that gain, whatever they were told
FALSE_NOTES = 0.015  # the share of good deblurrings that may be taken for a wrong PSF


@dataclass(frozen=True)
class Trial:
    mistake: str | None
    gain: float
    is_noted: bool
    is_blurred: bool
    sums: check.ResidualStatistics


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
    for kind in itertools.islice(itertools.cycle(("exact", "sharp", "measured")), count):
        is_blurred = kind != "sharp"
        sigma = between(rng, 0.002, 0.03) if is_blurred else between(rng, 0.015, 0.1)
        case = cases.picture(lambda _, s=sigma: f"gaussian:{s}", blurred=is_blurred, is_given=False)(
            rng, scenes
        )
        case = replace(case, psf=cases.mismeasured(rng, case.psf)) if kind == "measured" else case
        for mistake, options in mistakes(rng, case, sigma).items():
            with mock.patch.object(check, "diagnostics", wraps=check.diagnostics) as spy:
                result = case.restored(**options)
            sums, gain = spy.call_args.args[0], case.score(result.image) - case.score(case.seen / 255)
            yield Trial(mistake, gain, bool(result.warnings), is_blurred, sums)


def thresholds(scenes: Scenes, count: int = 210) -> tuple[float, Record]:
    """The most residual, and the weights of the signs of a wrong PSF."""
    done = list(trials(scenes, 0, count))
    helped = [trial for trial in done if trial.mistake != "PSF" and trial.gain >= 0 and not trial.is_blurred]
    right = [trial for trial in done if trial.mistake is None and trial.gain >= 0 and trial.is_blurred]
    residual = MARGIN * float(np.quantile([trial.sums.excess for trial in helped], 0.9))
    wrong = [trial for trial in done if trial.mistake == "PSF" and trial.gain < -HARM]
    fine, harmed = (np.array([trial.sums.features for trial in each]) for each in (right, wrong))

    def logistic_loss(law: np.ndarray) -> float:
        above = fine @ law[1:] + law[0], -(harmed @ law[1:] + law[0])
        return float(sum(np.logaddexp(0, each).sum() for each in above))

    weights = optimize.minimize(logistic_loss, np.zeros(4)).x[1:]
    weights /= np.quantile(fine @ weights, 1 - FALSE_NOTES)
    return round(residual, 2), Record(
        **dict(zip(vars(fitted.WRONG_PSF), weights.round(2).tolist(), strict=True))
    )


def defaults(scenes: Scenes, seed: int, count: int) -> None:
    rng, rows = np.random.default_rng(seed), {}
    for _ in range(count):
        case = cases.in_the_wild()(rng, scenes)
        result = case.restored()
        gain = case.score(result.image) - case.score(case.seen / 255)
        title = ("Sharp" if case.psf is None else "Blurred") + ", with a flaw" * (not case.parts[0].all())
        for name in (title, "All"):
            rows.setdefault(name, []).append((gain, bool(result.warnings)))
    print("| Captures | Count | Mean gain | Least gain | Harmed | In silence | Warned, not harmed |")
    print("|---" * 7 + "|")
    for title, each in sorted(rows.items(), reverse=True):
        gains, warned = map(np.array, zip(*each, strict=True))
        harmed = gains < -HARM
        counts = (str(it.sum()) for it in (harmed, harmed & ~warned, warned & ~harmed))
        print(f"| {title} | {len(each)} | {gains.mean():+.1f} | {gains.min():+.1f} | {' | '.join(counts)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photographs", type=Path)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--defaults", action="store_true")
    asked = parser.parse_args()
    if asked.defaults:
        return defaults(Scenes(asked.photographs, asked.seed + 1, 3, (1.0,)), asked.seed, asked.count)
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
