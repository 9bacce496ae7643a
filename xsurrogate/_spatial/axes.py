"""Coordinates that are not plain cell centres in the units of the CRS."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from affine import Affine

from xsurrogate._core.arrays import Array

if TYPE_CHECKING:
    from rasterio.crs import CRS

_METRES = dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0)
_METRES |= dict.fromkeys(("km", "kilometre", "kilometres", "kilometer", "kilometers"), 1e3)
#: No projected coordinate is larger, in metres.
_FARTHEST = 1e8


def unit_length(coordinate: xr.DataArray) -> float | None:
    """Return the metres in a coordinate's unit, if it names one that its values bear out."""
    length = _METRES.get(str(coordinate.attrs.get("units")).strip().lower())
    return length if length and np.abs(coordinate.values).max() * length < _FARTHEST else None


def cell_centres(
    da: xr.DataArray, dims: tuple[Hashable, ...], crs: "CRS | None", stored: Affine | None
) -> dict[Hashable, Array]:
    """Return the centres along those of the (y, x) dimensions that have a coordinate."""
    centres = {dim: da[dim].values for dim in dims if dim in da.coords}
    if any(values.dtype.kind not in "iuf" for values in centres.values()):
        return centres
    if len(centres) == 2 and (shifts := _corner_shifts(da, dims, stored)):
        centres = {dim: centres[dim] + shift for dim, shift in zip(dims, shifts, strict=True)}
    if crs is not None and crs.is_projected:
        for dim in centres:
            factor = (unit_length(da[dim]) or 0) / crs.linear_units_factor[1]
            if factor not in (0, 1):
                centres[dim] = centres[dim] * factor
    elif dims[1] in centres and _is_longitude(da[dims[1]], crs):
        centres[dims[1]] = np.unwrap(centres[dims[1]], period=360)
    return centres


def _is_longitude(x: xr.DataArray, crs: "CRS | None") -> bool:
    if crs is not None:
        return bool(crs.is_geographic)
    return str(x.name).lower() in ("lon", "longitude") or x.attrs.get("units") == "degrees_east"


def _corner_shifts(
    da: xr.DataArray, dims: tuple[Hashable, ...], stored: Affine | None
) -> list[float] | None:
    """Return the way to the centres if the coordinates are top-left corners, as in stackstac."""
    axes = [da[dim].values.astype(float) for dim in dims]
    if min(map(len, axes)) < 2:
        return None
    steps = [axis[1] - axis[0] for axis in axes]
    transform = da.attrs.get("transform")
    if isinstance(transform, tuple | list | np.ndarray) and len(transform) in (6, 9):
        transform = Affine(*transform[:6])
    if not isinstance(transform, Affine):
        if "epsg" not in da.coords:
            return None
        # Arithmetic can drop attributes. stackstac lays its edges on multiples of the cell.
        transform = stored or Affine.scale(abs(steps[1]), -abs(steps[0]))
    origins, cells = (transform.f, transform.c), (transform.e, transform.a)
    if not all(cells):
        return None
    # With each coordinate moved by half a cell, the edges must fall on those of the transform.
    edges = [
        (axis[0] + cell / 2 - step / 2 - origin) / cell
        for axis, step, origin, cell in zip(axes, steps, origins, cells, strict=True)
    ]
    counts = np.array([*edges, *np.divide(steps, cells)])
    return [cell / 2 for cell in cells] if np.abs(counts - counts.round()).max() < 1e-4 else None
