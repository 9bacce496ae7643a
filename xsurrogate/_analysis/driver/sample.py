"""Some cells of the maps, which a result of whole maps carries for its picture.

The sample lives in the result's encoding. There it may stay lazy, and it changes neither the
result's tables nor what the result equals. In a file it is an attribute, as JSON.
"""

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from math import ceil, prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._core.arrays import Array
from xsurrogate._engine.cluster import compute
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import Line, Sites, Space, line_coordinate
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.values import Decoder

SAMPLE = "xsurrogate_sample"
#: So many cells are kept of each map, gaps included, and so many complete ones are drawn.
_MOST_KEPT, _MOST_DRAWN = 2**14, 3000
_MOST_LAYERS = 16
#: A picture would have to read lazy maps again, which takes too long beyond this many cells.
_MOST_REREAD = 2**26


@dataclass(frozen=True)
class SampledMap:
    """One map's values at the sampled cells, in its own units."""

    name: str
    units: str
    nominal: bool
    #: The names of class codes, by the code as `code_text` spells it.
    classes: Mapping[str, str]
    values: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class SampledCells:
    """Cells that have a value in every map. The first column is the response."""

    columns: Sequence[SampledMap]
    #: A row of coordinates for each cell.
    places: Array
    #: The position of each along a series or a transect.
    position: Array | None = None

    def to_json(self) -> str:
        """Return the cells as text, to seven figures."""
        position = self.position
        if position is not None and position.dtype.kind == "M":
            position = np.datetime_as_string(position, unit="s")
        record = {
            "columns": [asdict(c) | {"values": _rounded(c.values)} for c in self.columns],
            "places": [_rounded(axis) for axis in self.places.T],
            "position": None if position is None else position.tolist(),
        }
        return json.dumps(record, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str) -> "SampledCells":
        """Undo `to_json`."""
        record = json.loads(text)
        columns = [SampledMap(**c | {"values": np.array(c["values"])}) for c in record["columns"]]
        position = None if record["position"] is None else np.array(record["position"])
        if position is not None and position.dtype.kind == "U":
            position = position.astype("datetime64[s]")
        return cls(columns, np.transpose(record["places"]), position)


@dataclass(frozen=True, eq=False, repr=False)
class _Thinned:
    """Every so many cells of one map or stack, as they are stored."""

    column: SampledMap
    numbers: xr.Variable
    decoder: Decoder

    @classmethod
    def of(cls, one: Input, strides: Mapping[Hashable, slice]) -> "_Thinned":
        nominal = one.decoder.nominal
        names = {code_text(code): str(name) for code, name in one.class_names.items()}
        kept = one.numbers.variable.isel(strides)
        # A copy, since the user may go on to change the map.
        numbers = xr.Variable(kept.dims, kept.data.copy())
        column = SampledMap(one.name or "", "" if nominal else one.units, nominal, names)
        return cls(column, numbers, one.decoder)

    def read(self, layer: Mapping[Hashable, int]) -> SampledMap:
        stored = compute(self.numbers.isel(layer, missing_dims="ignore")).values.ravel()
        return replace(self.column, values=self.decoder.decode(stored))


@dataclass(frozen=True, eq=False, repr=False)
class Sample:
    """Aligned maps on a coarser grid. Lazy ones are read only when a picture needs them."""

    maps: Sequence[_Thinned]
    weighted: bool
    #: The labels along each dimension of the stack.
    stack: Mapping[Hashable, Array]
    #: The coordinates of points, or the shape of the thinned lattice.
    places: Array | tuple[int, ...]
    position: Array | None
    #: The names of the result's variables, and its estimates unless those are lazy.
    variables: frozenset[Hashable] = frozenset()
    estimates: Array | None = None

    @classmethod
    def of(cls, maps: Maps) -> "Sample":
        """Thin maps evenly."""
        space = maps.space
        stride = ceil((prod(space.shape) / _MOST_KEPT) ** (1 / len(space.shape)))
        while prod(ceil(side / stride) for side in space.shape) > _MOST_KEPT:
            stride += 1
        strides = dict.fromkeys(space.dims, slice(None, None, stride))
        stack = {
            dim: np.asarray(maps.coords[dim]) if dim in maps.coords else np.arange(size)
            for dim, size in maps.stack.items()
        }
        position = None
        if isinstance(space, Line):
            position = line_coordinate(maps.inputs[0].array, space.dims[0]).values[::stride]
            position = position.copy() if position.dtype.kind in "iufM" else None
        thinned = [_Thinned.of(one, strides) for one in maps.inputs]
        return cls(thinned, maps.weighted, stack, _places(space, stride), position)

    def __deepcopy__(self, memo: Any) -> "Sample":
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        # A computed result must pickle, but a lazy map's tasks may not: drop the sample then.
        is_lazy = any(one.numbers.chunks is not None for one in self.maps)
        return (type(None), ()) if is_lazy else super().__reduce_ex__(protocol)

    def belongs_to(self, result: xr.Dataset) -> bool:
        """Say whether this sample matches a result. After a concat, it is only the first's."""
        if not set(result.coords) <= self.variables | set(self.stack):
            return False
        own = _estimates(result)
        return self.estimates is None or own is None or bool(np.isin(own, self.estimates).all())

    def cells(self, result: xr.Dataset) -> SampledCells | None:
        """Return the complete cells of the one layer that is left of a result, if that is known."""
        layer = {}
        for dim, labels in self.stack.items():
            chosen = np.ravel(result[dim]) if dim in result.coords else labels
            if len(found := np.flatnonzero(np.isin(labels, chosen))) != 1:
                return None
            layer[dim] = int(found[0])
        columns = [one.read(layer) for one in self.maps]
        complete = np.isfinite([column.values for column in columns]).all(axis=0)
        if self.weighted:
            complete &= columns.pop().values > 0
        kept = np.flatnonzero(complete)
        if len(kept) > _MOST_DRAWN:
            kept = np.sort(np.random.default_rng(0).choice(kept, _MOST_DRAWN, replace=False))
        if isinstance(self.places, tuple):
            places = np.transpose(np.unravel_index(kept, self.places))
        else:
            places = self.places[kept]
        return SampledCells(
            [replace(column, values=column.values[kept]) for column in columns],
            places,
            None if self.position is None else self.position[kept],
        )


def with_sample(result: xr.Dataset, maps: Maps, names: Sequence[Any]) -> xr.Dataset:
    """Let a result of whole maps carry their sample. `names` are those of the second map on."""
    if prod(maps.stack.values()) > _MOST_LAYERS:
        return result
    if maps.is_lazy and prod(maps.space.shape) > _MOST_REREAD:
        return result
    sample = Sample.of(maps)
    thinned = list(sample.maps)
    for i, name in enumerate(names, 1):
        thinned[i] = replace(thinned[i], column=replace(thinned[i].column, name=str(name)))
    variables = frozenset({*result.variables, PREDICTOR})
    result.encoding[SAMPLE] = replace(
        sample, maps=thinned, variables=variables, estimates=_estimates(result)
    )
    return result


def sampled_cells(result: xr.Dataset) -> SampledCells | None:
    """Return the cells that a result carries, in memory or from a file."""
    if SAMPLE in result.attrs:
        return SampledCells.from_json(result.attrs[SAMPLE])
    sample = result.encoding.get(SAMPLE)
    if sample is None or not sample.belongs_to(result):
        return None
    try:
        return sample.cells(result)
    except (OSError, RuntimeError):
        # The files of lazy maps may be gone by now, and the result is still worth drawing.
        return None


def with_stored_sample(result: xr.Dataset) -> xr.Dataset:
    """Return a result whose sample, if it has one, will be written with it."""
    cells = sampled_cells(result)
    return result if cells is None else result.assign_attrs({SAMPLE: cells.to_json()})


def code_text(code: float) -> str:
    """Return a class code without a needless decimal point."""
    return f"{code:.16g}"


def _estimates(result: xr.Dataset) -> Array | None:
    first = next(iter(result.data_vars.values()))
    return None if first.chunks is not None else first.values[~np.isnan(first.values)]


def _places(space: Space, stride: int) -> Array | tuple[int, ...]:
    if isinstance(space, Sites):
        return np.array(space.points.planar()[::stride])
    return tuple(ceil(side / stride) for side in space.shape)


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.7g}") for value in values]
