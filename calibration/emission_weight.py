"""Fit the power law that gives `emission` its weight.

    python calibration/emission_weight.py TRAINING SCIENCE [--cases N]

Each stack is restored at a few strengths. The law is the one whose scores, read between those, sum highest.
"""

import argparse
import itertools
from pathlib import Path
from unittest import mock

import numpy as np
from scipy import interpolate, optimize

import fit_constants
import freshness
from cases import Case, cases
from scenes import Scenes
from tvrestore import fitted
from tvrestore.arrays import Floats
from tvrestore.methods.rules import Features
from tvrestore.quantities import rounded

STRENGTHS = (0.2, 1.0, 5.0)
POWERS = ("detail", "sharpness")
RIDGE = 0.1  # dB for a change of 1 in a power, so that a few stacks cannot move it far
CAUTION = 1.5  # on the best weight: the fit is nearly flat, and too low a weight costs more on real specimens


def scored(case: Case) -> tuple[Floats, Floats]:
    """The logarithms of its features, and its score at each strength."""
    with mock.patch.object(Features, "rule", autospec=True, side_effect=Features.rule) as rule:
        scores = [case.score(case.restored(method="emission", strength=it).image) for it in STRENGTHS]
    features = rule.call_args.args[0]
    return np.log([np.e, *(getattr(features, it) for it in POWERS)]), np.array(scores)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photographs", type=Path, metavar="TRAINING")
    parser.add_argument("science", type=Path, metavar="SCIENCE")
    parser.add_argument("--cases", type=int, default=40)
    asked = parser.parse_args()
    scenes = Scenes(asked.photographs, seed=1, drawn=3, scales=(0.7,), science=asked.science)
    rows = [scored(it) for it in itertools.islice(cases(("stacks",), scenes, seed=0), asked.cases)]
    logs = np.log(STRENGTHS)
    curves = [(features, interpolate.interp1d(logs, scores, "quadratic")) for features, scores in rows]

    def loss(change: Floats) -> float:
        scores = [curve(np.clip(features @ change, logs[0], logs[-1])) for features, curve in curves]
        return float(RIDGE * np.sum(change[1:] ** 2) - np.mean(scores))

    best, law = optimize.minimize(loss, np.zeros(1 + len(POWERS))), vars(fitted.EMISSION_WEIGHT)
    print(f"from {-loss(0 * best.x):.2f} dB to {-best.fun:.2f} dB")
    law["factor"] = rounded(law["factor"] * CAUTION * float(np.exp(best.x[0])))
    law |= {name: round(law[name] + float(it), 2) for name, it in zip(POWERS, best.x[1:], strict=True)}
    fit_constants.write(["EMISSION_WEIGHT"])
    freshness.record("emission")


if __name__ == "__main__":
    main()
