"""Reducing the records of a stack along one of its axes."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from xsurrogate._core.arrays import Array

_JOINED_AT_ONCE = 4


class Pooling(Protocol):
    """Sums up steps. Its arrays run over some units, then the steps, and then their own axes."""

    def start(self, steps: Array, *arrays: Array) -> Any:
        """Sum up the steps of these numbers."""

    def join(self, parts: Sequence[Any]) -> Any:
        """Combine the sums of consecutive steps."""

    def finish(self, whole: Any) -> Array:
        """Return the record of each unit."""


def over_axis(pooling: Pooling, arrays: Sequence[Any], depth: int, dtype: Any) -> Any:
    """Return one record for all that lies past the first `depth` axes, which the arrays share.

    They are lazy, and the steps of a unit are never all held at once.
    """
    import dask.array

    steps = np.arange(arrays[0].shape[depth])
    shared = tuple(map(str, range(depth + 1)))
    indexed = [dask.array.from_array(steps, (arrays[0].chunks[depth],)), shared[-1:]]
    for number, array in enumerate(arrays):
        indexed += [
            array,
            (*shared, *(f"{number} {axis}" for axis in range(depth + 1, array.ndim))),
        ]
    meta = np.empty((0,) * len(shared), object)
    parts = dask.array.blockwise(pooling.start, shared, *indexed, concatenate=True, meta=meta)
    return dask.array.reduction(
        parts,
        _unchanged,
        partial(_finished, pooling),
        axis=depth,
        combine=partial(_joined, pooling),
        dtype=dtype,
        split_every=_JOINED_AT_ONCE,
        concatenate=False,
        meta=np.empty((0,) * depth, dtype),
    )


def _unchanged(part: Any, **_: Any) -> Any:
    return part


def _joined(pooling: Pooling, parts: Any, **_: Any) -> Any:
    return pooling.join(parts if isinstance(parts, list) else [parts])


def _finished(pooling: Pooling, parts: Any, **_: Any) -> Array:
    return pooling.finish(_joined(pooling, parts))
