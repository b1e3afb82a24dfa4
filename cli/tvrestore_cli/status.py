"""Exit statuses, and which error leads to which."""

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Self

from tvrestore.errors import InputError, WorkError
from tvrestore_cli.flags import with_flags


class Status(IntEnum):
    """A batch ends with the highest status that any of its files had."""

    DONE = 0
    GATE_MISSED = 1
    BAD_INPUT = 2
    WORK_FAILED = 3
    INTERRUPTED = 130
    PIPE_CLOSED = 141


class Stopped(BaseException):
    """A signal or a closed pipe. Like Ctrl-C, it passes every handler but those that clean up."""

    def __init__(self, status: int) -> None:
        super().__init__(status)
        self.status = status


@dataclass(frozen=True)
class Failure:
    """An error, as what the user is told."""

    message: str
    status: Status

    @classmethod
    def of(cls, error: Exception, source: Path | None = None) -> Self:
        """The message is made to name `source`, the file that was being worked on."""
        message, status = _explain(error)
        named = source is None or message.startswith(f"{source}:")
        return cls(message if named else f"{source}: {message}", status)


def _explain(error: Exception) -> tuple[str, Status]:
    if isinstance(error, InputError):
        return with_flags(str(error)), Status.BAD_INPUT
    if isinstance(error, WorkError):
        return with_flags(str(error)), Status.WORK_FAILED
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer --jobs, or give restore a lower --memory.", Status.WORK_FAILED
    if isinstance(error, OSError):
        return f"The system refused: {error}.", Status.WORK_FAILED
    if hasattr(error, "format_message"):  # a usage error, whose class differs between releases of Typer
        command = getattr(getattr(error, "ctx", None), "command_path", "tvrestore")
        message = error.format_message()
        return (
            f"{message}{'' if message.endswith(('.', '?')) else '.'} See '{command} --help'.",
            Status.BAD_INPUT,
        )
    return f"A fault in tvrestore ({type(error).__name__}: {error}). Please report it.", Status.WORK_FAILED
