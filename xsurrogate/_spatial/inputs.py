"""Parsing the arrays that a user gave. No analysis reads their attributes after this."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.checks import SurrogateWarning, check_choice
from xsurrogate._spatial.cf_attributes import CFAttributes
from xsurrogate._spatial.groups import inheriting, node_maps
from xsurrogate._spatial.notes import UNDERSTOOD, position_notes, value_notes
from xsurrogate._spatial.source import with_file_mask
from xsurrogate._spatial.space import (
    NOWHERE,
    Dims,
    Sites,
    Space,
    locate,
    named_dims,
    require_dataarray,
    require_not_empty,
)
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.time_bounds import dated_by_bounds
from xsurrogate._spatial.times import as_series, pixels_of, runs_along_time, time_axis
from xsurrogate._spatial.values import (
    Decoder,
    is_nominal,
    is_text,
    nearly_whole,
    text_classes,
    with_plain_numbers,
)

#: True or False for all the maps, or some of `ROLES` and of the maps' names.
Categorical: TypeAlias = bool | str | Sequence[str] | None
ROLES = ("self", "other", "both", "given", "none")
#: The key in a masked raster's encoding of the codes that its file had for gaps.
STORED_NODATA = "stored_nodata"
USE_TREND = "To test whether a cube changes through time, use cube.surrogate.trend()."


@dataclass(frozen=True, eq=False)
class Input:
    """An array, with all that is known of its cells and its numbers."""

    #: As it was given, with its coordinates and dates.
    array: xr.DataArray
    space: Space
    #: As they are stored, with text replaced by codes, and the spatial dimensions last.
    numbers: xr.DataArray
    decoder: Decoder
    units: str = ""
    #: The names of any classes that have one, by their codes.
    class_names: Mapping[float, Any] = field(default_factory=dict)
    #: Sentences on how it was read.
    notes: tuple[str, ...] = ()
    #: The input that it was computed from, as by resampling.
    parent: "Input | None" = None

    @property
    def name(self) -> str | None:
        """The array's name, as results record it."""
        return None if self.array.name is None else str(self.array.name)

    @property
    def source(self) -> xr.DataArray:
        """The array that its numbers are read from."""
        return self.array if self.parent is None else self.parent.source

    @cached_property
    def is_zero_or_one(self) -> bool:
        """Whether every valid value is 0 or 1. This reads the array."""
        values = (self.values() if self.decoder.is_packed else self.numbers).data
        return bool(((values == 0) | (values == 1) | ~self.decoder.valid(self.numbers.data)).all())

    def values(self) -> xr.DataArray:
        """Return the true values as floats, NaN where missing; lazy if the numbers are."""
        stored = self.numbers.data
        values = np.where(self.decoder.valid(stored), stored.astype(float, copy=False), np.nan)
        return self.numbers.copy(deep=False, data=self.decoder.unpack(values))

    def derived(self, values: Any, decoder: Decoder, **changes: Any) -> "Input":
        """Return an input whose numbers, of the same shape, were computed from this one's."""
        numbers = self.numbers.copy(deep=False, data=values)
        return replace(self, numbers=numbers, decoder=decoder, parent=self, **changes)

    def as_classes(self, nominal: bool) -> "Input":
        """Return the same input, its numbers taken as class codes or not."""
        if not (nominal and self.decoder.is_packed):
            return replace(self, decoder=replace(self.decoder, nominal=nominal))
        # Codes are counted and matched as they are stored, so they are unpacked here, once.
        codes = nearly_whole(self.decoder.unpack(np.array([*self.class_names], float)))
        names = dict(zip(codes.tolist(), self.class_names.values(), strict=True))
        values = nearly_whole(self.values().data)
        return self.derived(values, Decoder(nominal=True), class_names=names)

    def noting(self, *notes: str) -> "Input":
        """Return the same input, with more to say of how it was read."""
        return replace(self, notes=(*self.notes, *notes))


def parse_inputs(
    first: Any,
    others: Sequence[Any] = (),
    given: Sequence[Any] = (),
    *,
    dims: Dims = None,
    categorical: Categorical = None,
    along: Hashable | None = None,
) -> list[Input]:
    """Parse the maps of a question: its first, those set against it, and any to control for.

    With `along`, they are cubes and series along that dimension of time, and the space of each is
    that of its pixels. Otherwise `dims` names the spatial dimensions of the maps that have them.
    """
    arrays = [first, *others, *given]
    if along is not None:
        arrays = [_as_values_along(da, along) for da in arrays]
    nominal = _said_to_hold_classes(categorical, arrays, len(others))
    spaces = _spaces(arrays, dims) if along is None else [pixels_of(da, along) for da in arrays]
    return list(map(_parse, arrays, spaces, nominal))


def parse(
    da: Any, dims: Dims = None, categorical: Categorical = None, *, stored_units: bool = False
) -> Input:
    """Parse the one map of an analysis. With `stored_units`, it is masked but not unpacked."""
    (nominal,) = _said_to_hold_classes(categorical, [da], 0)
    return _parse(da, locate(da, dims), nominal, stored_units)


def parse_like(da: Any, space: Space, nominal: bool | None = None) -> Input:
    """Parse a further array, such as zones. It may use the names of the dimensions of `space`."""
    return _parse(da, _locate_like(da, space), nominal)


def parse_values(
    da: xr.DataArray, nominal: bool | None = None, *, stored_units: bool = False
) -> Input:
    """Parse an array that has no place of its own, such as a mask or weights along one axis."""
    return _parse(da, NOWHERE, nominal, stored_units)


def _said_to_hold_classes(
    categorical: Categorical, arrays: Sequence[Any], others: int
) -> list[bool | None]:
    """Return what the user said of each array: that it holds classes, that it does not, or None."""
    if isinstance(categorical, bool | np.bool_ | int) and categorical in (True, False):
        categorical = "both" if categorical else "none"
    said = [*categorical] if isinstance(categorical, list | tuple) else [categorical]
    names = [getattr(da, "name", None) for da in arrays]
    offered = [*ROLES, *(str(name) for name in names if name is not None), None]
    if len(arrays) == 1:
        offered = [word for word in offered if word not in ("other", "given")]
    for word in said:
        check_choice("categorical", word, list(dict.fromkeys(offered)))
    if "given" in said and len(arrays) == 1 + others:
        message = "categorical='given' has no effect without maps in given=. Drop it."
        warnings.warn(message, SurrogateWarning, stacklevel=4)
    roles = ["self", *["other"] * others, *["given"] * (len(arrays) - 1 - others)]
    found: list[bool | None] = []
    for name, role in zip(names, roles, strict=True):
        is_named = name is not None and name not in ROLES and str(name) in said
        is_chosen = is_named or role in said or ("both" in said and role != "given")
        found.append(True if is_chosen else False if "none" in said else None)
    return found


def hold_classes(
    first: Any, others: Sequence[Any], given: Sequence[Any], categorical: Categorical
) -> bool:
    """Say whether any of some arrays would be parsed as classes, other than true and false."""
    arrays = [first, *others, *given]
    said = _said_to_hold_classes(categorical, arrays, len(others))
    return any(
        is_nominal(da) if nominal is None else nominal
        for da, nominal in zip(arrays, said, strict=True)
        if isinstance(da, xr.DataArray) and da.dtype.kind != "b" and not _holds_times(da)
    )


def named_maps(
    maps: Mapping[Any, Any], dims: Dims = None, along_time: bool = False
) -> dict[str, Any]:
    """Return the maps of a Dataset or dict, each under its name.

    Variables that are no maps, such as a CRS or bounds of time, are left out.
    """
    if isinstance(maps, xr.DataTree):
        maps = node_maps(maps)
    if isinstance(maps, xr.Dataset):
        bounds = {coordinate.attrs.get("bounds") for coordinate in maps.coords.values()}
        maps = xr.Dataset({k: inheriting(da, "/", {"/": maps}) for k, da in maps.items()})
        table = maps.set_coords([k for k, da in maps.items() if not da.ndim or k in bounds])
        spaces = {}
        for key, da in () if along_time else table.items():
            with suppress(ValueError):
                spaces[key] = locate(da, dims)
        # With no such space, the fault of the first variable is reported when it is parsed.
        space = max(
            spaces.values(), key=lambda s: (len(s.dims), s.kind == "points"), default=NOWHERE
        )
        rasters = [key for key, own in spaces.items() if len(own.dims) == 2]
        maps = {k: da for k, da in table.items() if k in rasters or {*space.dims} <= {*da.dims}}
    if not maps:
        raise ValueError("There are no predictors: the Dataset holds no map. Give it at least one.")
    named = {
        str(k): da.rename(str(k)) if isinstance(da, xr.DataArray | pd.Series) else da
        for k, da in maps.items()
    }
    if len(named) < len(maps):
        raise ValueError("Two maps have the same name. Rename one.")
    return named


def _parse(
    da: xr.DataArray, space: Space, nominal: bool | None, stored_units: bool = False
) -> Input:
    stamped, da = da.indexes, with_plain_numbers(da if stored_units else dated_by_bounds(da))
    notes = [*position_notes(da, space)] if isinstance(space, Sites) else []
    if not all(index.equals(da.indexes[dim]) for dim, index in stamped.items()):
        notes.append(
            f"{describe(da)} is stamped at the ends of its steps, and dated by their starts."
        )
    notes += str(da.attrs.get(UNDERSTOOD, "")).splitlines()
    names: Mapping[float, Any]
    units, attributes = "", None
    if is_text(da):
        if nominal is False:
            raise ValueError(f"{describe(da)} holds text, which can only be classes.")
        codes, labels = text_classes(da)
        numbers, decoder, names = da.copy(data=codes), Decoder((-1,), True), dict(enumerate(labels))
        numbers = numbers.chunk(da.chunksizes) if da.chunks else numbers
    elif da.dtype.kind == "b":
        numbers, decoder, names = da, Decoder((), nominal is not False), {0: False, 1: True}
    elif da.dtype.kind in "iuf":
        attributes = CFAttributes(da)
        numbers, decoder = with_file_mask(da), _decoder(attributes, nominal)
        names = attributes.flags.class_names()
        units = "" if decoder.nominal else str(da.attrs.get("units") or "")
        decoder = replace(decoder, scale=1.0, offset=0.0) if stored_units else decoder
    else:
        remedy = "with abs()"
        if da.dtype.kind in "Mm":
            since = "(da - da.min())" if da.dtype.kind == "M" else "da"
            remedy = f"with {since} / np.timedelta64(1, 'D')"
        raise ValueError(
            f"{describe(da)} holds {da.dtype} values. Convert it to real numbers first, "
            f"as {remedy}."
        )
    notes += value_notes(da, decoder, [*map(str, names.values())], attributes)
    one = Input(da, space, numbers.transpose(..., *space.dims), decoder, units, names, (*notes,))
    return one.as_classes(decoder.nominal)


def _decoder(attributes: CFAttributes, nominal: bool | None) -> Decoder:
    if nominal is None:
        attributes.warn_of_ambiguous_kind(nominal := attributes.flags.is_nominal())
    if not nominal:
        attributes.warn_of_directions()
    scale, offset = attributes.packing
    return Decoder(
        attributes.nodata(), bool(nominal), 0.0, attributes.valid_range.bounds(), scale, offset
    )


def _spaces(arrays: Sequence[Any], dims: Dims) -> list[Space]:
    # With points first, two dimensions can only be those of a raster that follows.
    if len(named_dims(dims)) == 2 and np.ndim(arrays[0]) == 1 and len(arrays) > 1:
        first, like = locate(arrays[0]), locate(arrays[1], dims)
    else:
        first = like = locate(arrays[0], dims)
    spaces = [first]
    for da in arrays[1:]:
        if runs_along_time(arrays[0], first) and time_axis(da, first.dims[0]) is not None:
            # Its steps are paired by date, and not by position.
            spaces.append(NOWHERE)
        else:
            spaces.append(locate(da) if dims is None else _locate_like(da, like))
    return spaces


def _locate_like(da: Any, space: Space) -> Space:
    with suppress(ValueError):
        return locate(da, space.dims)
    return locate(da)


def _as_values_along(da: Any, dim: Hashable) -> xr.DataArray:
    require_dataarray(da := as_series(da, dim))
    require_not_empty(da)
    if _holds_times(da):
        raise ValueError(f"{describe(da)} holds times, not values. {USE_TREND}")
    return da


def _holds_times(da: xr.DataArray) -> bool:
    if da.ndim == 1 and da.dtype == object:
        return any(hasattr(one, "year") for one in da.values[:1])
    return da.dtype.kind == "M" or (da.dtype.kind == "m" and da.ndim == 1)


def is_nodata_of(one: Input, code: float) -> bool:
    """Say whether a code marks an input's gaps, or did so in the file that it was read from."""
    encoding = one.source.encoding
    if code not in (
        *one.decoder.nodata,
        *encoding.get(STORED_NODATA, ()),
        encoding.get("_FillValue"),
    ):
        return False
    return not (one.values() == code).any()
