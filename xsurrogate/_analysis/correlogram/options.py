"""From a correlogram's ``bins``, ``slope_range`` and ``pairs`` to what the kernels take."""

from collections.abc import Sequence
from math import ceil, log2
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice, check_class_count, check_count, quoted
from xsurrogate._core.geometry import Geometry, Lattice
from xsurrogate._kernels.lags import Bins, PairSelection
from xsurrogate._kernels.pairs import pairs_of, reach
from xsurrogate._spatial.align import on_cells
from xsurrogate._spatial.inputs import Input, parse_like
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.values import is_text

BinsLike: TypeAlias = int | Sequence[float] | Array | None
RangeLike: TypeAlias = tuple[float | None, float | None] | None
PairsLike: TypeAlias = tuple[xr.DataArray | str, str | Sequence[Any]] | None

_MOST_CLASSES = 10_000
_STATES_SHOWN = 20


def resolve_bins(bins: BinsLike, slope_range: RangeLike, geometry: Geometry, valid: Array) -> Bins:
    """Return the classes of distance for a map with these valid cells."""
    limits = _limits(slope_range)
    largest = pairs_of(geometry, valid).largest_distance
    if not largest:
        raise ValueError("All the points lie at one place. Check their coordinates.")
    if bins is None:
        bins = _usual_bounds(geometry, int(valid.sum()), largest)
    if isinstance(bins, int | float | np.number):
        check_count("bins, as a number of classes,", bins, 1, _MOST_CLASSES)
        bins = np.linspace(0, largest, int(bins) + 1)[1:]
    return Bins(_bounds(bins), limits, 2 * largest)


def _usual_bounds(geometry: Geometry, cells: int, largest: float) -> Array:
    """Split the nearer half of the distances evenly. The few farther pairs share one class."""
    # Sturges's rule, less the last class; and none narrower than a cell.
    count = ceil(log2(cells * (cells - 1) / 2))
    if isinstance(geometry, Lattice):
        cell = geometry.spacing[np.array(geometry.shape) > 1].min()
        count = min(count, int(reach(largest / 2) / cell))
    return np.append(np.linspace(0, largest / 2, count + 1)[1:], largest)


def _bounds(bins: Any) -> Array:
    given = np.asarray(bins)
    bounds = given.astype(float) if given.dtype.kind in "iuf" else np.empty(0)
    rising = bounds.ndim == 1 and len(bounds) and bounds[0] >= 0
    if not (rising and (bounds[1:] > bounds[:-1]).all()):
        raise ValueError(
            "bins must be a number of classes, or their upper bounds: distances that rise and "
            f"are not negative, as in [10, 20, 50]. Got {bins!r}."
        )
    check_count("The number of bins", len(bounds), 1, _MOST_CLASSES)
    return bounds


def _limits(slope_range: Any) -> tuple[float, float]:
    try:
        low, high = (None, None) if slope_range is None else slope_range
        low, high = float(0 if low is None else low), float(np.inf if high is None else high)
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low < high:
        raise ValueError(
            "slope_range must be two distances (shortest, longest), the first smaller and not "
            f"negative, or None for no limit. Got {slope_range!r}."
        )
    return low, high


def resolve_pairs(pairs: PairsLike, one: Input) -> tuple[PairSelection | None, str | None]:
    """Return the selection of pairs, and its description."""
    if pairs is None:
        return None, None
    if not isinstance(pairs, tuple | list) or len(pairs) != 2:
        raise ValueError(
            "pairs must be (labels, how), as in (ds.habitat, 'same'), where how is 'same', "
            "'different', one state [a] or two states [a, b]."
        )
    labels, how = _labels(pairs[0], one.array, one.space), pairs[1]
    codes, states = _coded(labels, one)
    name = "label" if labels.name is None else labels.name
    if isinstance(how, str) and how in ("same", "different"):
        return PairSelection(codes, how == "same"), f"{how} {name}"
    if isinstance(how, str) or np.ndim(how) != 1 or len(how) not in (1, 2):
        raise ValueError(
            "Select pairs with 'same', 'different', or a list of one state [a] or two states "
            f"[a, b], not {how!r}."
        )
    chosen = sorted({_code_of(state, states, labels.dtype) for state in how})
    selection = PairSelection(np.where(np.isin(codes, chosen), codes, -1), len(chosen) == 1)
    return selection, f"{name} {' with '.join(map(str, how))}"


def _labels(labels: Any, da: xr.DataArray, space: Space) -> xr.DataArray:
    if isinstance(labels, str):
        along = [name for name, c in da.coords.items() if c.dims and {*c.dims} <= {*space.dims}]
        check_choice("coordinate for pairs", labels, along)
        one_map = da.isel(dict.fromkeys(space.stack_dims(da), 0))
        return da[labels].broadcast_like(one_map).assign_coords(one_map.coords)
    if not isinstance(labels, xr.DataArray):
        raise ValueError(
            "The labels of pairs must be a DataArray or the name of a coordinate, not "
            f"{type(labels).__name__}. Wrap them, as in da.copy(data=labels)."
        )
    if not labels.coords and dict(labels.sizes) == dict(zip(space.dims, space.shape, strict=True)):
        return labels.assign_coords(da.isel(dict.fromkeys(space.stack_dims(da), 0)).coords)
    return labels


def _coded(labels: xr.DataArray, one: Input) -> tuple[Array, list[Any]]:
    """Return a code for each cell, −1 where it has no label, and the states by code."""
    its = on_cells(parse_like(labels, one.space, nominal=True), one)
    if its.numbers.size != np.prod(one.space.shape):
        raise ValueError(f"The labels of pairs are a stack, {dict(labels.sizes)}. Select one map.")
    values = its.values().values.ravel()
    valid, codes = ~np.isnan(values), np.full(len(values), -1)
    states, codes[valid] = np.unique(values[valid], return_inverse=True)
    check_class_count(len(states))
    if is_text(labels):
        states = np.array([its.class_names[state] for state in states], object)
    return codes, states.tolist()


def _code_of(state: Any, states: list[Any], dtype: np.dtype[Any]) -> int:
    # Labels stored in single precision are not equal to the same digits in double.
    stored = float(dtype.type(state)) if dtype.kind == "f" and isinstance(state, float) else state
    if stored not in states:
        more = ", …" if len(states) > _STATES_SHOWN else ""
        raise ValueError(
            f"No sample has the state {state!r}. Choose from "
            f"{quoted(states[:_STATES_SHOWN])}{more}."
        )
    return states.index(stored)
