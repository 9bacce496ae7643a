"""Coordinates that are not plain cell centres in the units of the CRS."""

import re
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
_METRES |= dict.fromkeys(("ft", "foot", "feet", "international_foot"), 0.3048)
_METRES |= dict.fromkeys(("us_survey_foot", "us_survey_feet"), 1200 / 3937)
_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 1.0)
_RADIANS |= dict.fromkeys(("urad", "microradian", "microradians"), 1e-6)
_DEGREES = {"Y": re.compile(r"degrees?[_ ]?n(orth)?"), "X": re.compile(r"degrees?[_ ]?e(ast)?")}
_GEOGRAPHIC_NAMES = {"Y": ("lat", "latitude"), "X": ("lon", "longitude")}
#: No projected coordinate is larger, in metres.
FARTHEST = 1e8


def has_degree_units(coordinate: xr.DataArray, axis: str) -> bool:
    """Say whether the units are degrees north, for axis ``"Y"``, or east, as CF spells them."""
    return bool(_DEGREES[axis].fullmatch(_units(coordinate)))


def in_degrees(coordinate: xr.DataArray, axis: str) -> bool:
    """Say whether a coordinate is latitude, for axis ``"Y"``, or longitude."""
    names = (str(coordinate.name).lower(), str(coordinate.attrs.get("standard_name")))
    return has_degree_units(coordinate, axis) or any(n in _GEOGRAPHIC_NAMES[axis] for n in names)


def _units(coordinate: xr.DataArray) -> str:
    return str(coordinate.attrs.get("units")).strip().lower()


def unit_length(coordinate: xr.DataArray) -> float | None:
    """Return the metres in a coordinate's unit, if it names one that its values bear out."""
    length = _METRES.get(_units(coordinate))
    return length if length and np.abs(coordinate.values).max() * length < FARTHEST else None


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
            length = unit_length(da[dim]) or _scan_length(da[dim], crs) or 0
            factor = length / crs.linear_units_factor[1]
            # "Feet" are those of the CRS, of whichever kind.
            if factor and abs(factor - 1) > 1e-5:
                centres[dim] = centres[dim] * factor
    elif dims[1] in centres and _is_longitude(da[dims[1]], crs):
        centres[dims[1]] = np.unwrap(centres[dims[1]], period=360)
    return centres


def _scan_length(coordinate: xr.DataArray, crs: "CRS") -> float | None:
    """Return the metres in a unit of a geostationary satellite's scanning angle."""
    angle = _RADIANS.get(_units(coordinate))
    if not angle or np.abs(coordinate.values).max() * angle > np.pi:
        return None
    terms = crs.to_dict()
    return angle * terms["h"] if terms.get("proj") == "geos" else None


def _is_longitude(x: xr.DataArray, crs: "CRS | None") -> bool:
    return in_degrees(x, "X") if crs is None else bool(crs.is_geographic)


def _corner_shifts(
    da: xr.DataArray, dims: tuple[Hashable, ...], stored: Affine | None
) -> list[float] | None:
    """Return the offsets to the centres if coordinates are top-left corners, as in stackstac."""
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
