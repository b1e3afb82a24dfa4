"""Settings of the process that suit a short run on large arrays. The library leaves them alone."""

import ctypes
import gc
import sys

# By default glibc gives each tile's arrays back to the system, and faults them in again for the next tile.
# That takes a sixth of a denoising. These are M_TRIM_THRESHOLD, M_MMAP_THRESHOLD at its highest, and
# M_ARENA_MAX, so that what one thread has freed serves the others.
ALLOCATOR = {-1: 2**28, -3: 2**25, -8: 1}


def begin() -> None:
    """Imports make no garbage, so the collector waits for them. That saves a sixth of a short run."""
    gc.disable()
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for parameter, size in ALLOCATOR.items():
            mallopt(parameter, size)


def end() -> None:
    """Once a command has what it needs. Its libraries are spared every later search, and that on exit."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
