"""Partial results as plain arrays for a checkpoint, which others may be able to write to.

The first array is JSON, which says how the others nest. Unlike a pickle, it names nothing to call.
"""

import json
import sys
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array


def packed(value: Any) -> list[Array]:
    """Return a flat list for arrays and numbers in any lists, dicts, tuples and records."""
    arrays: list[Array] = []

    def outline(part: Any) -> Any:
        if isinstance(part, np.ndarray | np.generic):
            arrays.append(np.asarray(part))
            return {"array" if isinstance(part, np.ndarray) else "scalar": len(arrays)}
        if isinstance(part, list):
            return [*map(outline, part)]
        if isinstance(part, dict):
            return {"items": [outline([*item]) for item in part.items()]}
        if isinstance(part, tuple) or is_dataclass(part):
            items = (
                part if isinstance(part, tuple) else [getattr(part, f.name) for f in fields(part)]
            )
            kind = type(part)
            return {"module": kind.__module__, "type": kind.__name__, "of": outline([*items])}
        return part

    return [np.frombuffer(json.dumps(outline(value)).encode(), np.uint8), *arrays]


def unpacked(arrays: Sequence[Array]) -> Any:
    """Return what was packed."""

    def built(node: dict[str, Any]) -> Any:
        if "items" in node:
            return dict(node["items"])
        if "type" in node:
            return _record(node["module"], node["type"], node["of"])
        return arrays[node["array"]] if "array" in node else arrays[node["scalar"]][()]

    return json.loads(arrays[0].tobytes(), object_hook=built)


def _record(module: str, name: str, items: list[Any]) -> Any:
    """Fill in a tuple or a dataclass, without running any of its methods."""
    is_ours = module.startswith("xsurrogate.")
    kind = vars(sys.modules[module]).get(name) if is_ours and module in sys.modules else None
    if (module, name) == ("builtins", "tuple"):
        return tuple(items)
    if isinstance(kind, type) and kind.__module__ == module:
        if issubclass(kind, tuple):
            return tuple.__new__(kind, items)
        if is_dataclass(kind):
            record = object.__new__(kind)
            vars(record).update(zip((field.name for field in fields(kind)), items, strict=True))
            return record
    raise ValueError(f"The checkpoint holds a {module}.{name}, so it is not ours. Delete it.")
