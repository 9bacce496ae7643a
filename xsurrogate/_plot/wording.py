"""What pictures and printed summaries both say about a result."""

import re
from collections.abc import Hashable, Sequence
from itertools import islice, zip_longest
from typing import TypeVar

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._core.arrays import Array
from xsurrogate._io.geotiff import layer_label
from xsurrogate._io.zones import ZONE
from xsurrogate._spatial.space import locate

_LONGEST_IN_METRES = 10_000
_USUAL_LEVELS = (0.1, 0.05, 0.01, 0.001)
_Stack = TypeVar("_Stack", xr.Dataset, xr.DataArray)


def require_variables(result: xr.Dataset, names: set[str]) -> None:
    """Refuse a result that has lost a variable which its picture needs."""
    if missing := names - set(result.data_vars):
        raise ValueError(f"The result lacks {min(missing)!r}. Plot it with all its variables.")


def pair_title(result: xr.Dataset) -> str:
    """Return which maps were tested."""
    names = [result.attrs.get(side, f"{side} map") for side in ("first", "second")]
    if "statistic_name" in result.coords and PREDICTOR in result.coords:
        chosen = result[PREDICTOR]
        names[1] = "each predictor" if chosen.ndim else str(chosen.item())
    given = f", given {result.attrs['given']}" if "given" in result.attrs else ""
    return " against ".join(names) + given


def method_title(result: xr.Dataset) -> str:
    """Return how they were tested."""
    attrs = result.attrs
    parts = [attrs["method"], attrs["alternative"]][: 1 if "alternative" in result.coords else 2]
    if attrs["n"]:
        parts.insert(1, f"{'up to ' * int(attrs.get('early_stop', 0))}{int(attrs['n']):,} draws")
    if attrs.get("studentize"):
        parts.append("studentised")
    if attrs.get("ranks") == "histogram":
        parts.append("ranks from a fine histogram")
    if attrs.get("by_scale"):
        parts.append("by scale")
    if "window" in attrs:
        parts.append(f"windows of {'×'.join(map(str, np.ravel(attrs['window'])))} cells")
    return ", ".join(parts)


def statistic_label(result: xr.Dataset) -> str:
    """Return the name of the statistic."""
    if len(names := set(np.ravel(result.coords.get("statistic_name", [])))) == 1:
        return str(names.pop())
    return str(result["statistic"].attrs.get("long_name", "statistic"))


def option(test: xr.Dataset, name: str) -> str:
    """Return an option of one test, which among predictors may be its own."""
    return str(test[name].item() if name in test.coords else test.attrs[name])


def row_name(label: str) -> str:
    """Return a layer's label without the words that a heading already says."""
    return re.sub(f"(^|, )({PREDICTOR}|{ZONE})=", r"\1", label)


def format_pvalue(pvalue: float, letter: str = "p", alpha: float = 0.05) -> str:
    """Return ``p = 0.012``, with more figures if three would round onto or across a level.

    The levels are the usual ones and `alpha`. A p-value that has underflowed is not shown as 0.
    """
    if np.isnan(pvalue):
        return f"no {letter}-value"
    if pvalue < 1e-300:
        return f"{letter} < 1e-300"
    levels = np.array([*_USUAL_LEVELS, alpha])
    sides = np.sign(pvalue - levels)
    spellings = (f"{pvalue:.{figures}g}" for figures in range(3, 18))
    faithful = (text for text in spellings if (np.sign(float(text) - levels) == sides).all())
    return f"{letter} = {next(faithful)}"


def bare_pvalue(pvalue: float, alpha: float = 0.05) -> str:
    """Return a p-value for a cell of a table."""
    return format_pvalue(pvalue, alpha=alpha).removeprefix("p ").removeprefix("= ")


def untested_reason(test: xr.Dataset) -> str:
    """Return why a test was not made."""
    meanings = test["status"].attrs["flag_meanings"].split()
    return f"not tested: {meanings[int(test['status'])].replace('_', ' ')}"


def layers(stack: _Stack, dims: Sequence[Hashable], most: int) -> list[tuple[str, _Stack]]:
    """Return the first layers of a stack over `dims`, each with its label."""
    stack = stack.assign_coords({dim: stack[dim].variable for dim in dims})
    indices = islice(np.ndindex(*(stack.sizes[dim] for dim in dims)), most)
    selected = (stack.isel(dict(zip(dims, index, strict=True))) for index in indices)
    return [(layer_label(layer, dims), layer) for layer in selected]


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Line up the cells of a table. The last cell of a row may run on."""
    padded = zip_longest(*(row[:-1] for row in rows), fillvalue="")
    widths = [max(map(len, cells)) for cells in padded]
    return ["  ".join(map(str.ljust, row, [*widths, 0])).rstrip() for row in rows]


def omission(shown: int, total: int) -> str:
    """Return a note, on a line of its own, if not every layer is shown."""
    return f"\nthe first {shown} of {total:,} layers" if shown < total else ""


def scale_labels(result: xr.Dataset) -> list[str]:
    """Return each scale with its units, to three figures."""
    scales, units = lengths(result["scale"])
    return [f"{float(f'{scale:.3g}'):,.10g} {units}".strip() for scale in scales]


def lengths(distances: xr.DataArray) -> tuple[Array, str]:
    """Return distances and their units, in kilometres if they are many metres."""
    values, units = distances.values, str(distances.attrs.get("units", ""))
    if units == "m" and np.fmax.reduce(values, axis=None) > _LONGEST_IN_METRES:
        return values / 1000, "km"
    return values, units


def is_by_zone(result: xr.Dataset) -> bool:
    """Say whether a result runs over zones, and not just over a stack of that name."""
    return "zones" in result.attrs and ZONE in result.dims


def window_dims(result: xr.Dataset, variable: str = "statistic") -> tuple[Hashable, ...]:
    """Return the dimensions along which windows lie, unless some have been selected away."""
    statistic, count = result[variable], np.size(result.attrs.get("window", []))
    if not count or statistic.ndim < count:
        return ()
    try:
        found = locate(statistic).dims
    except ValueError:
        found = ()
    return found if len(found) == count else statistic.dims[-count:]
