"""How a network's layers are joined. NumPy follows this with arrays, and the ONNX graph with names."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from tvrestore.arrays import Floats
from tvrestore.operators.layers import weights

T = TypeVar("T")
# A network misses a little of any contrast, which beside a bright point would dwarf the noise. So the
# detector sees no slope as more than so many times the noise. What it adds is then of the noise's size.
STEEPEST = 50


class Layers(Protocol[T]):
    """As `tvrestore.operators.layers` defines them."""

    def slopes(self, features: T, filters: Floats) -> T: ...

    def limited(self, features: T, scales: T, factor: float) -> T: ...

    def convolved(
        self, features: T, filters: Floats, *, rectify: bool = False, plus: T | None = None
    ) -> T: ...

    def halved(self, features: T, filters: Floats) -> T: ...

    def doubled(self, features: T, filters: Floats, onto: T) -> T: ...


def wired(layers: Layers[T], layer: str, channels: int, inputs: Sequence[T]) -> T:
    """The network named `layer`. `inputs` are the picture, its noise, and what else it is told."""
    own = {name.removesuffix(f"_{channels}"): filters for name, filters in weights(layer).items()}

    def block(name: str, given: T) -> T:
        hidden = layers.convolved(given, own[f"{name}a"], rectify=True)
        return layers.convolved(hidden, own[f"{name}b"], plus=given)

    def through(size: int, features: T) -> T:
        features = block(f"in{size}", features)
        if f"down{size + 1}" in own:
            coarser = through(size + 1, layers.halved(features, own[f"down{size + 1}"]))
            features = layers.doubled(coarser, own[f"up{size + 1}"], features)
        return block(f"out{size}", features) if f"out{size}a" in own else features

    picture, noise, told = inputs
    features = layers.slopes(picture, own["picture"])
    features = layers.limited(features, noise, STEEPEST) if layer == "detector" else features
    features = layers.convolved(noise, own["noise"], plus=features)
    return layers.convolved(through(0, layers.convolved(told, own["told"], plus=features)), own["result"])
