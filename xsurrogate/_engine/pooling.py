"""Reducing the records of a stack along one of its axes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array


def over_axis(function: Callable[..., Array], arrays: Sequence[Any], depth: int, dtype: Any) -> Any:
    """Apply a function that gives one record for all that lies past the first `depth` axes.

    The arrays share those axes. If they are lazy, so is the result, a block of units at a time.
    """
    if all(isinstance(array, np.ndarray) for array in arrays):
        return function(*arrays)
    import dask.array

    largest, kept = max(arrays, key=lambda array: array.size), tuple(map(str, range(depth)))
    chunks = largest.rechunk(("auto",) * depth + (-1,) * (largest.ndim - depth)).chunks[:depth]
    indexed: list[Any] = []
    for number, array in enumerate(arrays):
        rest = [f"{number} {axis}" for axis in range(depth, array.ndim)]
        indexed += [
            array.rechunk((*chunks, *[-1] * len(rest)), method="tasks"),
            (*kept, *rest),
        ]
    meta = np.empty((0,) * depth, dtype)
    return dask.array.blockwise(function, kept, *indexed, concatenate=True, meta=meta)
