"""Shrinking the singular values of many small matrices, by matrix products alone.

A component of energy `e`, in thresholds, has the Wiener gain `g = e / (1 + e)`. Two rounds of
`g = 3 g^2 - 2 g^3` steepen that into a soft step at `e = 1`. Both are functions of the Gram matrix, so
no decomposition is needed, and one would take ten times as long.
"""

import numpy as np

from tvrestore.arrays import Floats

STEEPENINGS = 2
SINGLE_RANGE = 1e4  # thresholds; a group with more energy than this needs double precision
DOUBLE_RANGE = 1e10  # and past this the threshold is raised, as it nears the rounding of the pixels
ELIMINATED = 9  # the largest matrix that is factored by elimination rather than in blocks


def shrink(groups: Floats, thresholds: Floats) -> tuple[Floats, Floats]:
    """Each `(members, size)` matrix drawn towards its mean row, and how many components each keeps."""
    members, size = groups.shape[1:]
    mean = np.full((1, members), 1 / members, np.float32) @ groups
    centred = groups - mean
    if size <= members:
        gains = _gains(centred, thresholds)
        shrunk = centred @ gains
    else:
        gains = _gains(np.ascontiguousarray(centred.mT), thresholds)
        shrunk = gains @ centred
    shrunk += mean
    return shrunk, np.einsum("gij,gij->g", gains, gains)


def _gains(tall: Floats, thresholds: Floats) -> Floats:
    """The matrices that, applied from the right, scale each singular value by its gain."""
    identity = np.eye(tall.shape[2], dtype=np.float32)
    gram = np.ascontiguousarray(tall.mT) @ tall
    energies = np.einsum("gii->g", gram)
    stiff = ~(energies < SINGLE_RANGE * thresholds)
    gram /= thresholds[:, None, None]
    gram[stiff] = 0
    gram += identity
    whitener = _whitener(gram)
    gains = identity - np.ascontiguousarray(whitener.mT) @ whitener
    if stiff.any():
        exact = tall[stiff].astype(np.float64)
        exact = np.ascontiguousarray(exact.mT) @ exact
        exact /= np.maximum(thresholds[stiff], np.einsum("gii->g", exact) / DOUBLE_RANGE)[:, None, None]
        gains[stiff] = identity - np.linalg.inv(exact + identity)
    for _ in range(STEEPENINGS):
        square = gains @ gains
        gains *= np.float32(-2)
        gains += 3 * identity
        gains = square @ gains
    return gains


def _whitener(matrices: Floats) -> Floats:
    """The inverse of each Cholesky factor, by blocks: at this size far quicker than LAPACK."""
    if matrices.shape[1] <= ELIMINATED:
        return _eliminated(matrices)
    half = matrices.shape[1] // 2
    first = _whitener(matrices[:, :half, :half])
    upper = first @ matrices[:, :half, half:]
    lower = np.ascontiguousarray(upper.mT)
    second = _whitener(matrices[:, half:, half:] - lower @ upper)
    whitener = np.zeros_like(matrices)
    whitener[:, :half, :half] = first
    whitener[:, half:, :half] = -(second @ lower @ first)
    whitener[:, half:, half:] = second
    return whitener


def _eliminated(matrices: Floats) -> Floats:
    """The same by row operations on the matrix beside an identity, with the batch as the fastest axis."""
    count, size = matrices.shape[:2]
    work = np.empty((size, 2 * size, count), np.float32)
    work[:, :size] = np.moveaxis(matrices, 0, -1)
    work[:, size:] = np.eye(size)[..., None]
    for at in range(size):
        live = slice(at, size + at + 1)
        work[at, live] /= np.sqrt(work[at, at])
        work[at + 1 :, live] -= work[at, at + 1 : size, None] * work[at, live]
    return np.moveaxis(work[:, size:], -1, 0).copy()
