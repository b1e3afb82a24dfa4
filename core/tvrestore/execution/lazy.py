"""Views of an array that is stored in chunks, which read nothing until their values are asked for."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike

from tvrestore.arrays import Pixels, Shape, Window


class Store(Protocol):
    @property
    def shape(self) -> Shape: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    @property
    def chunks(self) -> Shape: ...

    def read(self, window: Window) -> Pixels:
        """There is a slice for each axis, within bounds and with a positive step."""


@dataclass(frozen=True, eq=False)
class LazyArray(NDArrayOperatorsMixin):
    """A read-only stand-in for an array, small enough to send to a worker that can reach its store.

    Integers, slices, `None`, `transpose`, `np.moveaxis` and `np.expand_dims` give another view. Index arrays
    read the box around what they pick. Anything else, such as `np.asarray` or `copy`, reads the whole view.
    """

    store: Store
    ranges: tuple[range, ...]
    """What is in view along each axis of the store."""
    order: tuple[int | None, ...]
    """The store's axis behind each axis of the view; None for one that was added."""

    base = None

    @classmethod
    def of(cls, store: Store) -> Self:
        return cls(store, tuple(map(range, store.shape)), tuple(range(len(store.shape))))

    @property
    def shape(self) -> Shape:
        return tuple(1 if axis is None else len(self.ranges[axis]) for axis in self.order)

    @property
    def chunks(self) -> Shape:
        """The shape of the store's chunks, along the axes of the view."""
        return tuple(1 if axis is None else self.store.chunks[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.store.dtype

    @property
    def ndim(self) -> int:
        return len(self.order)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    @property
    def nbytes(self) -> int:
        return self.size * self.itemsize

    def transpose(self, order: Sequence[int]) -> Self:
        return replace(self, order=tuple(self.order[axis] for axis in order))

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        parts = list(key) if isinstance(key, tuple) else [key]
        if any(np.ndim(part) and np.asarray(part).dtype == bool for part in parts):
            return np.asarray(self)[key]
        spare = self.ndim - sum(part is not None and part is not ... for part in parts)
        if spare < 0:
            raise IndexError(f"too many indices for an array of shape {self.shape}")
        gap = next((at for at, part in enumerate(parts) if part is ...), len(parts))
        parts[gap : gap + 1] = [slice(None)] * spare
        return self._picked(parts) if any(map(np.ndim, parts)) else self._sliced(parts)

    def _sliced(self, parts: list[Any]) -> Any:
        ranges, axes = list(self.ranges), iter(self.order)
        order: list[int | None] = []
        for part in parts:
            axis = None if part is None else next(axes)
            span = range(1) if axis is None else ranges[axis]
            if part is None or isinstance(part, slice):
                span = span[part or slice(None)]
                order.append(axis)
            else:
                start = span[operator.index(part)]
                span = range(start, start + 1)
            if axis is not None:
                ranges[axis] = span
            elif not span:
                return np.empty(np.broadcast_to(0, self.shape)[tuple(parts)].shape, self.dtype)
        view = replace(self, ranges=tuple(ranges), order=tuple(order))
        return view if order else np.asarray(view)[()]

    def _picked(self, parts: list[Any]) -> Any:
        box, inside, lengths = [], list(parts), iter(self.shape)
        for at, part in enumerate(parts):
            if isinstance(part, slice):
                next(lengths)
                box.append(part)
                inside[at] = slice(None)
            elif part is not None:
                places = np.arange(next(lengths))[part]
                low, high = (int(places.min()), int(places.max()) + 1) if places.size else (0, 0)
                box.append(slice(low, high))
                inside[at] = places - low
        return np.asarray(self._sliced(box))[tuple(inside)]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Pixels:
        if not self.size:
            return np.empty(self.shape, dtype or self.dtype)
        forward = [span if span.step > 0 else span[::-1] for span in self.ranges]
        values = self.store.read(tuple(slice(span[0], span[-1] + 1, span.step) for span in forward))
        values = np.flip(values, tuple(at for at, span in enumerate(self.ranges) if span.step < 0))
        shown = [axis for axis in self.order if axis is not None]
        return np.asarray(np.moveaxis(values, shown, range(len(shown))).reshape(self.shape), dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, LazyArray) for target in options.get("out", ())):
            raise ValueError("output array is read-only")
        return getattr(ufunc, method)(*_loaded(inputs), **options)

    def __array_function__(self, function: Callable[..., Any], types: Any, inputs: Any, options: Any) -> Any:
        if function in (np.shape, np.ndim):
            return getattr(self, function.__name__)
        if function in (np.moveaxis, np.expand_dims, np.swapaxes, np.transpose):
            # Let NumPy arrange an empty array whose lengths tell its axes apart.
            model = np.broadcast_to(0, range(2, self.ndim + 2))
            lengths = function(model, *inputs[1:], **options).shape
            return replace(self, order=tuple(None if n == 1 else self.order[n - 2] for n in lengths))
        return function(*_loaded(inputs), **{name: _loaded(value) for name, value in options.items()})

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)


def _loaded(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_loaded, value))
    return np.asarray(value) if isinstance(value, LazyArray) else value
