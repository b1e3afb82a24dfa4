"""Write what the networks' PyTorch twins give for fixed inputs. The tests hold NumPy to these values.

Run it after training: python calibration/twin_values.py
"""

from pathlib import Path

import numpy as np
import torch

import train_noise
import train_prior
import training
from lessons import Lesson
from tvrestore.denoisers.briefing import Detector, Errors, Step
from tvrestore.operators.colour import from_opponent, to_opponent

VALUES = Path(__file__).resolve().parent.parent / "tests" / "methods" / "twin_values.npz"


@torch.no_grad()
def main() -> None:
    priors = {
        name: training.loaded(train_prior.Network(name), training.WEIGHTS / f"{name}.npz")
        for name in train_prior.WIDTHS
    }
    noise = training.loaded(train_noise.Network(), training.WEIGHTS / "noise.npz")
    rng, values = np.random.default_rng(0), {}
    for channels in (1, 3):
        picture, moved, left = rng.standard_normal((3, channels, 16, 32), np.float32)
        picture[:, 5, 9] = 150  # steeper than the detector sees
        spectrum, lack = rng.random(5 * min(channels, 2), np.float32), rng.random(5, np.float32)
        flat = np.ones((1, 16, 32), np.float32)
        cells = noise(torch.from_numpy(to_opponent(picture))[None], torch.zeros(1, 2, 16, 32))
        found = {"amplitudes": cells[0], "votes": cells[-1]}
        for told in (Step(moved, left, Errors(lack, flat), 0.5), Detector(-1, 1, 0.3, np.abs(left))):
            _, *inputs = train_prior.tensors(Lesson(picture, picture, Errors(spectrum, flat), told))
            found[told.layer] = from_opponent(torch.pixel_shuffle(priors[told.layer](*inputs), 2)[0].numpy())
        given = {"picture": picture, "moved": moved, "left": left, "spectrum": spectrum, "lack": lack}
        values |= {f"{key}{channels}": np.asarray(it) for key, it in (given | found).items()}
    np.savez_compressed(VALUES, **values)


if __name__ == "__main__":
    main()
