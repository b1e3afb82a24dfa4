"""Everything that is decided once for a channel, and then holds for each of its planes and tiles."""

from collections.abc import Iterator
from dataclasses import dataclass

from tvrestore.arrays import Flags, Floats
from tvrestore.noise import Noise
from tvrestore.operators.filling import fill
from tvrestore.restoration.methods import METHODS
from tvrestore.solvers.base import Iterate, Problem, Survey
from tvrestore.solvers.settings import Settings


@dataclass(frozen=True)
class Recipe:
    method: str
    noise: Noise
    survey: Survey
    kernel: Floats | None
    periodic: bool
    positive: bool
    spacing: tuple[float, ...] | None
    weight: float
    settings: Settings
    max_iter: int
    tol: float
    kernel_error: float = 0.0

    def problem(self, values: Floats, known: Flags) -> Problem:
        return Problem(
            fill(values, known, self.survey.typical),
            self.noise,
            self.survey,
            self.kernel,
            self.periodic,
            None if known.all() else known,
            self.positive,
            self.spacing,
            self.kernel_error,
        )

    def iterates(self, problem: Problem) -> Iterator[Iterate]:
        """A flat image is its own answer, exactly, whatever the method."""
        level = problem.observed.flat[0]
        if (problem.observed == level).all() and (level >= 0 or not self.positive):
            return iter([Iterate(problem.observed, 0.0, 0.0)])
        return METHODS[self.method].iterate(problem, self.weight, self.settings)
