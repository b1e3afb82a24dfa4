"""A source that is wider than the PSF may be a small galaxy, or stars that overlap. The evidence decides."""

import numpy as np

from tvrestore import fitted
from tvrestore.arrays import Flags, Floats
from tvrestore.methods.points.background import Stamps, applied, inverse
from tvrestore.methods.points.fitting import Fitter
from tvrestore.methods.points.sources import Sources, batches

STEPS = 7
CORNERS = {  # of a line and of a triangle, whose second moments are 1
    2: np.array([[0, -1], [0, 1]]),
    3: 2**0.5 * np.array([[0, 1], [0.75**0.5, -0.5], [-(0.75**0.5), -0.5]]),
}


def split(fitter: Fitter, sources: Sources, tried: Flags, residual: Floats, weights: Floats) -> Sources:
    """Each of those `tried` becomes two or three points, if these explain its stamp clearly better."""
    reach, results = fitter.psf.reach, [sources[~tried]]
    for blobs in (sources[at] for at in batches(tried, 2 * reach)):
        stamps = fitter.stamps(blobs.places, reach, residual, weights)
        shapes = fitter.psf.shapes(blobs, reach)
        values = stamps.values + shapes[:, 0] * blobs.fluxes[:, None]
        models = [(blobs, stamps.solved(shapes, values).cost)]
        models += [_as_points(fitter, blobs, count, stamps, values) for count in CORNERS]
        best = np.argmin([cost for _, cost in models], axis=0)
        results += [each[np.repeat(best == at, at + 1)] for at, (each, _) in enumerate(models)]
    return sum(results, Sources.none())


def _as_points(
    fitter: Fitter, blobs: Sources, count: int, stamps: Stamps, values: Floats
) -> tuple[Sources, Floats]:
    """So many points for each blob, started with its moments, and what they cost."""
    variances, axes = np.linalg.eigh(blobs.spreads)
    offsets = CORNERS[count] @ (axes * np.sqrt(variances.clip(0.05 * fitter.psf.sigma**2))[:, None]).mT
    centres = blobs.places.repeat(count, axis=0)
    points = Sources.at(centres + offsets.reshape(-1, 2), blobs.fluxes.repeat(count) / count)
    steps: Floats = np.zeros((len(points), 3))
    for _ in range(STEPS):
        points = fitter.moved(points, np.pad(steps, [(0, 0), (0, 3)]), points.is_spread)
        shapes = fitter.psf.shapes(points, fitter.psf.reach, centres)[:, :3]
        light = (shapes[:, 0] * points.fluxes[:, None]).reshape(len(blobs), count, -1).sum(axis=1)
        solution = stamps.solved(shapes.reshape(len(blobs), 3 * count, -1), values - light)
        held = fitter.held(points.fluxes)[:, :3].reshape(len(blobs), -1, 1) * np.eye(3 * count)
        steps = applied(inverse(solution.normal + held), solution.right).reshape(-1, 3)
    # The solution's cost is that after a further step, which may lead nowhere.
    cost = solution.cost + np.vecdot(solution.of(3 * count)[0], solution.right)
    return points, cost + fitted.SKY.split * (count - 1)
