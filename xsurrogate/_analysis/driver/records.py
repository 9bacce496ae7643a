"""The record of one unit: a field for each variable of the result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xsurrogate._analysis.common.variables import LONG_NAMES
from xsurrogate._analysis.driver.question import Variable
from xsurrogate._core.arrays import Array
from xsurrogate._stats.method import Outcome, Status


def with_usual(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """Return a question's variables, and after them any of the driver's that it lacks."""
    usual = {name: Variable(LONG_NAMES[name], is_count=True) for name in ("n_valid", "status")}
    return {**variables, **{name: one for name, one in usual.items() if name not in variables}}


def blank_record(variables: Mapping[str, Variable], count_type: type = np.int32) -> Array:
    """Return the record of a unit that was not worked on."""
    kinds = {name: count_type if one.is_count else float for name, one in variables.items()}
    kinds["status"] = np.uint8
    shapes = [tuple(size for _, size in one.dims) for one in variables.values()]
    record = np.zeros((), list(zip(kinds, kinds.values(), shapes, strict=True)))
    for name, kind in kinds.items():
        record[name] = np.nan if kind is float else 0
    record["status"] = Status.TOO_FEW_CELLS
    return record


def enter(record: Any, outcome: Outcome | None) -> None:
    """Fill in a record, unless the unit failed. An array that is too short fills the start."""
    if outcome is None:
        return
    record["status"] = Status.TESTED
    for name in outcome.keys() & record.dtype.names:
        if np.ndim(outcome[name]):
            record[name][: len(outcome[name])] = outcome[name]
        else:
            record[name] = outcome[name]
