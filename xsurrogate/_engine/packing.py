"""Partial results as bytes for a checkpoint. Unpacking builds only arrays and plain records."""

import io
import pickle
import sys
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array

_ARRAY_PARTS = ("dtype", "ndarray", "scalar", "_reconstruct", "_frombuffer")


def packed(value: Any) -> Array:
    """Return the bytes of arrays and numbers, in any of our dataclasses and tuples."""
    return np.frombuffer(pickle.dumps(value), np.uint8)


def unpacked(content: Array) -> Any:
    """Return what was packed. Whoever can write to a bucket cannot thereby run code."""
    return _Unpickler(io.BytesIO(content.tobytes())).load()


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        found, package = getattr(sys.modules.get(module), name, None), module.partition(".")[0]
        is_record = isinstance(found, type) and (is_dataclass(found) or issubclass(found, tuple))
        is_ours = is_record and found.__module__.startswith("xsurrogate.")
        if is_ours or (package == "numpy" and name in _ARRAY_PARTS and found is not None):
            return found
        raise ValueError(f"The checkpoint holds a {module}.{name}, so it is not ours. Delete it.")
