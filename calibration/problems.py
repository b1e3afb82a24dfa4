"""From a simulated capture to the problem that the product makes of it, with all its own estimates."""

from dataclasses import replace
from typing import Any

import numpy as np

from tvrestore.arrays import Flags, Floats
from tvrestore.estimate.channel import Estimate
from tvrestore.image.source import Source
from tvrestore.image.transfer import Transfer
from tvrestore.methods.learned.method import LEARNED
from tvrestore.methods.options import channel_options
from tvrestore.options import Options
from tvrestore.physics.noise.statistics import NoiseStatistics
from tvrestore.physics.problem import Problem
from tvrestore.physics.psf.kernel import Psf


def posed(
    seen: Floats,
    clean: Floats,
    psf: Psf | None = None,
    *,
    tables: tuple[tuple[int, ...], ...] = (),
    transfer: Transfer | None = None,
    mask: Flags | None = None,
    defocus: bool = False,
    **given: Any,
) -> tuple[Problem, Floats]:
    """Of a plane or a series. And the answer, in the data's units. `given` are keywords of `restore`."""
    options = Options.parse(given | {"settings": {"defects": False} | given.get("settings", {})})
    source, (specified,) = Source(seen, 1.0, seen.shape[1:], mask), channel_options(options, 1)
    estimate = Estimate(source, NoiseStatistics(source.sample()), psf, specified, options, transfer, tables)
    forward = replace(estimate, defocus=defocus).forward(LEARNED)
    problem = forward.problem(forward.screened(source.middle(max(source.extent))))
    domain = forward.units.domain
    return problem, problem.data.reduced(np.asarray(clean if domain is None else domain.forward(clean)))
