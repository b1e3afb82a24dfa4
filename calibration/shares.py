"""Small networks that say, from a few signs, what share of a restoration's change is sound.

They are fitted for the PSNR of the blend that they would choose.
"""

import argparse
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

import tvrestore
from scenes import Scenes
from tvrestore.arrays import Floats

WEIGHTS = Path(tvrestore.__file__).parent / "weights"
HIDDEN, MEMBERS = 6, 10

Trial = tuple[Floats, Floats]
"""The signs; and the squared error over the input's, as a polynomial in the share."""


class Price(NamedTuple):
    harm: float
    """How much more a loss counts than a gain."""
    decay: float


def errors(clean: Floats, seen: Floats, result: Floats) -> Floats:
    way, error = result - seen, seen - clean
    return np.array([np.mean(way**2), 2 * np.mean(way * error), np.mean(error**2)]) / np.mean(error**2)


def fit(done: list[Trial], price: Price) -> dict[str, Floats]:
    """Several small networks from different starts, side by side in one."""
    found, errors = map(np.array, zip(*done, strict=True))
    least, most = np.quantile(found, [0.003, 0.997], axis=0)
    found = found.clip(least, most)
    centre, scale = found.mean(axis=0), found.std(axis=0)
    inputs = np.c_[np.ones(len(found)), (found - centre) / scale]

    def layers(law: Floats) -> tuple[Floats, Floats]:
        return law[HIDDEN + 1 :].reshape(-1, HIDDEN), law[: HIDDEN + 1]

    def cost(law: Floats) -> tuple[float, Floats]:
        first, second = layers(law)
        hidden = np.c_[inputs[:, 0], np.tanh(inputs @ first)]
        share = special.expit(hidden @ second)
        error = np.polyval(errors.T, share)
        weight = 10 * (1 + price.harm * (error > 1)) / len(error)
        slope = weight / np.log(10) * (2 * errors[:, 0] * share + errors[:, 1]) / error * share * (1 - share)
        inner = inputs.T @ (np.outer(slope, second[1:]) * (1 - hidden[:, 1:] ** 2))
        total = weight @ np.log10(error) + price.decay * law @ law
        return total, np.r_[slope @ hidden, inner.ravel()] + 2 * price.decay * law

    starts = np.random.default_rng(0).normal(0, 0.1, (MEMBERS, HIDDEN * (inputs.shape[1] + 1) + 1))
    firsts, seconds = zip(*(layers(optimize.minimize(cost, it, jac=True).x) for it in starts), strict=True)
    first, seconds = np.hstack(firsts), np.array(seconds)
    first = np.vstack([first[0] - centre / scale @ first[1:], first[1:] / scale[:, None]])
    second = np.r_[seconds[:, 0].sum(), seconds[:, 1:].ravel()] / MEMBERS
    return {"signs.least": least, "signs.most": most, "layers.first": first, "layers.second": second}


def main(
    name: str,
    description: str | None,
    trials: Callable[[Scenes, int, int], Iterator[Trial]],
    count: int,
    price: Price,
) -> None:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photographs", type=Path, help="the folder of training photographs")
    parser.add_argument("science", type=Path, help="that of the pictures from microscopes and telescopes")
    parser.add_argument("--count", type=int, default=count)
    asked = parser.parse_args()
    scenes = Scenes(asked.photographs, seed=2, drawn=10, science=asked.science)
    np.savez(WEIGHTS / f"{name}.npz", **fit(list(trials(scenes, 0, asked.count)), price))
