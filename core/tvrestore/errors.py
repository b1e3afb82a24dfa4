"""The errors that tvrestore raises on purpose. Each message names the cause and the way out.

Messages and notes name arguments as Python does, in backquotes: `max_iter`, or with a value `dtype=float32`.
The command line shows those as its flags.
"""


class TvrestoreError(Exception):
    """The base of both kinds."""


class InputError(TvrestoreError, ValueError):
    """A file, an array or an option cannot be used. Nothing was written."""


class WorkError(TvrestoreError, RuntimeError):
    """The input was fine, but the work or the write failed."""
