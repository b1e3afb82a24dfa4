"""What a candidate scored, for the user to see."""

from dataclasses import dataclass

ERROR = "estimated squared error, as a share of the first choice's"
SOUNDNESS = "share of a trial's change that is sound"


@dataclass(frozen=True)
class Score:
    candidate: str
    measure: str
    value: float
    is_used: bool
    """Wholly, or in a blend."""
    channel: int = 0
