"""Imports make no garbage, so the collector waits for them. That saves a sixth of a short run."""

import gc


def begin() -> None:
    gc.disable()


def end() -> None:
    """Once a command has what it needs. Its libraries are spared every later search, and that on exit."""
    if not gc.isenabled():
        gc.freeze()
        gc.enable()
