"""One way to restore a channel: a model of the capture, a method and its settings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import ndimage

from tvrestore.arrays import Floats
from tvrestore.measure.instrument import Instrument
from tvrestore.methods.method import Blend, Method
from tvrestore.methods.table import METHODS, WIENER
from tvrestore.methods.wiener import WienerSettings
from tvrestore.model.problem import Problem
from tvrestore.model.settings import Settings
from tvrestore.operators.kernels import FWHM, spread
from tvrestore.solvers.driver import Iterate, drive

COARSE = 0.7  # of a PSF's spread: detail that is wider than this depends little on its exact shape


@dataclass(frozen=True)
class Candidate:
    """It holds for every plane and tile of the channel, and can be sent to another process."""

    instrument: Instrument
    name: str
    weight: float
    settings: Settings
    max_iter: int
    tol: float
    blend: Blend
    linear: WienerSettings | None = None
    """Of the filter that is blended in."""

    @property
    def method(self) -> Method[Any]:
        return METHODS[self.name]

    def iterates(self, problem: Problem) -> Iterator[Iterate]:
        """A flat image is its own answer, exactly, whatever the method."""
        observed = problem.exposures[0].observed
        if (observed == observed.flat[0]).all():
            return iter([Iterate(observed, 0.0, 0.0)])
        iterates = self.method.iterate(problem, self.weight, self.settings)
        return self._blended(problem, iterates) if self.blend.keep or self.linear else iterates

    def _blended(self, problem: Problem, iterates: Iterator[Iterate]) -> Iterator[Iterate]:
        keep, linear = self.blend.keep, self.blend.linear
        others = keep * problem.exposures[0].observed
        if self.linear:
            run = drive(
                WIENER.iterate(problem, 1, self.linear), WIENER.max_iter, WIENER.tol, objectives=False
            )
            others = others + (1 - keep) * linear * run.last.picture()

        def mixed(iterate: Iterate) -> Floats:
            if problem.kernel is None or not keep:
                return self.passed(iterate.picture()) + others
            denoised = _predicted(problem, iterate)
            calm: Floats = (1 - keep) * (1 - linear) * denoised + others
            return self.passed(iterate.picture() - denoised) + calm

        def predicted(iterate: Iterate) -> Floats:
            """With the noise that is kept, which the check would otherwise take for ripples."""
            return (1 - keep) * _predicted(problem, iterate) + keep * problem.exposures[0].observed

        for it in iterates:
            yield replace(
                it,
                image=partial(mixed, it),
                predicted=None if problem.kernel is None else partial(predicted, it),
            )

    def passed(self, detail: Floats) -> Floats:
        """What the blend lets through of the detail that the method brought out.

        A wrong PSF spoils the finest detail first. So of that only (1 - keep)^2 passes, and of the coarsest
        1 - keep^2.
        """
        keep, kernel = self.blend.keep, self.instrument.kernel
        if keep and kernel is not None:
            mode: Literal["wrap", "reflect"] = "wrap" if self.instrument.periodic else "reflect"
            width = COARSE * spread(kernel.reshape(-1, *kernel.shape[-2:]).sum(axis=0))
            coarse = ndimage.gaussian_filter(detail, width, mode=mode, axes=(-2, -1))
            detail = (1 - keep) * detail + 2 * keep * coarse
        return (1 - keep) * (1 - self.blend.linear) * detail

    def shown(self, iterate: Iterate) -> Floats:
        """At the resolution that is wanted, in the stored numbers."""
        image, instrument = iterate.picture(), self.instrument
        if instrument.resolution and not self.method.finest:
            steps = instrument.spacing or (1.0,) * (image.ndim - 1)
            sigmas = [0, *(instrument.resolution / FWHM / step for step in steps)]
            image = ndimage.gaussian_filter(image, sigmas, mode="wrap" if instrument.periodic else "reflect")
        image = instrument.to_stored(image)
        return np.maximum(image, 0) if instrument.positive else image

    def predicted(self, problem: Problem, iterate: Iterate) -> Floats:
        """The data that an iterate predicts, in the stored numbers."""
        return self.instrument.to_stored(_predicted(problem, iterate))


def _predicted(problem: Problem, iterate: Iterate) -> Floats:
    if iterate.predicted:
        return iterate.predicted()
    blur = problem.data.operator
    margins = [(0, 0), *((at.start, n - at.stop) for at, n in zip(blur.window, blur.shape, strict=True))]
    return blur.forward(np.pad(iterate.picture(), margins, "symmetric"))
