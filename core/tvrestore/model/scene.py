"""What is known of the scene before it is restored."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scene:
    """Facts about a whole image, which all its planes and tiles share. Fractions of full scale."""

    low: float
    high: float
    """The least and the greatest value."""
    dark: float
    bright: float
    """The ends of the scene's range, with noise and outliers set aside."""
    typical: float
    """The mean intensity, with outliers set aside."""
    detail: float = 0.03
    """The mean difference between neighbouring 4 x 4 blocks, without the noise's part in it."""
    clipped_low: bool = False
    clipped_high: bool = False
    """Whether pixels pile up at `low` and at `high`."""
    sky: float | None = None
    """Just under the background, in a picture of bright things on a level background."""
    step: float = 0.0
    """Between the values that the pixels can take."""
    ground: float | None = None
    """The mean of the darkest wide area, which noise hardly lowers."""
    pixels: int = 1
    """In all planes together."""
    curved: bool = False
    """Whether the noise shows that it was added before a tone curve."""

    @property
    def span(self) -> float:
        """The scene's range: about 1 for a well-exposed picture. Always above zero."""
        return (self.bright - self.dark) or (self.high - self.low) or 1.0
