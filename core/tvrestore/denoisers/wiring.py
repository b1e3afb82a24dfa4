"""How the network's layers are joined. NumPy follows this with arrays, and the ONNX graph with names."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from tvrestore.arrays import Floats
from tvrestore.operators.layers import weights

T = TypeVar("T")


class Layers(Protocol[T]):
    """As `tvrestore.operators.layers` defines them."""

    def slopes(self, features: T, filters: Floats) -> T: ...

    def convolved(
        self, features: T, filters: Floats, *, rectify: bool = False, plus: T | None = None
    ) -> T: ...

    def halved(self, features: T, filters: Floats) -> T: ...

    def doubled(self, features: T, filters: Floats, onto: T) -> T: ...


def wired(layers: Layers[T], layer: str, channels: int, inputs: Sequence[T]) -> T:
    """`inputs` are the picture, its noise, and what is told through `layer`."""
    own, (picture, noise, told) = weights("prior"), inputs

    def block(at: int, given: T) -> T:
        hidden = layers.convolved(given, own[f"{at}a"], rectify=True)
        return layers.convolved(hidden, own[f"{at}b"], plus=given)

    fine = layers.slopes(picture, own[f"picture{channels}"])
    fine = layers.convolved(noise, own[f"noise{channels}"], plus=fine)
    fine = block(0, layers.convolved(told, own[f"{layer}{channels}"], plus=fine))
    middle = block(1, layers.halved(fine, own["down1"]))
    coarse = block(2, layers.halved(middle, own["down2"]))
    coarse = block(3, layers.doubled(block(6, layers.halved(coarse, own["down3"])), own["up3"], coarse))
    middle = block(4, layers.doubled(coarse, own["up2"], middle))
    return layers.convolved(block(5, layers.doubled(middle, own["up1"], fine)), own[f"result{channels}"])
