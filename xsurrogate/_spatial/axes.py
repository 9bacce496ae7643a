"""Which coordinates are the axes of a raster, and the cell centres that they stand for."""

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from affine import Affine

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.curved import curved_dims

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
PLANE_NAMES = ("northing", "easting")
_NAMES = (("y", "x"), ("latitude", "longitude"), ("lat", "lon"), PLANE_NAMES)
_STANDARD_NAMES = {
    "Y": (
        "latitude",
        "grid_latitude",
        "projection_y_coordinate",
        "projection_y_angular_coordinate",
    ),
    "X": (
        "longitude",
        "grid_longitude",
        "projection_x_coordinate",
        "projection_x_angular_coordinate",
    ),
}


def find_axes(da: xr.DataArray, names: Sequence[Hashable]) -> tuple[Hashable, Hashable] | None:
    """Return those of `names` that are the y and the x axis, if both are among them."""
    lowered = {str(name).lower(): name for name in names}
    for y, x in _NAMES:
        if y in lowered and x in lowered:
            return lowered[y], lowered[x]
    found = [
        name
        for axis, standard_names in _STANDARD_NAMES.items()
        for name in names
        if name in da.coords
        and (
            str(da[name].attrs.get("axis")).upper() == axis
            or da[name].attrs.get("standard_name") in standard_names
            or has_degree_units(da[name], axis)
        )
    ]
    return (found[0], found[1]) if len(found) == 2 else None


def is_plane_axis(variable: xr.DataArray, axis: str) -> bool:
    """Say whether a variable lists projected coordinates along axis ``"Y"`` or ``"X"``."""
    is_named = str(variable.name).lower() in (axis.lower(), PLANE_NAMES[axis == "X"])
    is_declared = variable.attrs.get("standard_name") == f"projection_{axis.lower()}_coordinate"
    return variable.ndim == 1 and variable.dtype.kind in "iuf" and (is_named or is_declared)


def spatial_dims(da: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    """Return the dimensions along which the rows and the columns of a raster run, if it says."""
    if positions := auxiliary_axes(da):
        return positions[0].dims[0], positions[1].dims[0]
    declared = [*da.attrs.get("spatial:dimensions", ())][-2:]
    if len(declared) == 2 and {*declared} <= {*da.dims}:
        return declared[0], declared[1]
    return find_axes(da, da.dims) or curved_dims(da)


def auxiliary_axes(da: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Return y and x coordinates such as ``lat(row)``, if the dimensions only count cells."""
    names = find_axes(da, [k for k, c in da.coords.items() if c.ndim == 1 and k not in da.dims])
    if names is None or (y := da[names[0]]).dims == (x := da[names[1]]).dims:
        return None
    own = [da[dim] for dim in (*y.dims, *x.dims) if dim in da.coords]
    are_counts = all(c.dtype.kind in "iu" and (abs(np.diff(c)) == 1).all() for c in own)
    return (y, x) if are_counts and {y.dtype.kind, x.dtype.kind} <= {*"iuf"} else None


def has_latitudes(da: xr.DataArray) -> bool:
    """Say whether the cells or points lie along a coordinate in degrees of latitude."""
    axes = find_axes(da, da.dims) or find_axes(da, [k for k, c in da.coords.items() if c.ndim == 1])
    if axes is None or axes[0] not in da.coords or (y := da[axes[0]]).dtype.kind not in "iuf":
        return False
    return in_degrees(y, "Y") and bool(np.abs(y.values).max(initial=0) <= 90)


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
        if dims[0] in centres:
            centres[dims[0]] = _with_whole_polar_cells(centres[dims[0]])
    return centres


def _with_whole_polar_cells(latitudes: Array) -> Array:
    """Move the centres of half cells at the poles onto the poles, where an even grid has them."""
    if len(latitudes) < 4:
        return latitudes
    step, even = latitudes[2] - latitudes[1], latitudes.copy()
    for end, beside, outwards in ((0, 1, -step), (-1, -2, step)):
        pole = latitudes[beside] + outwards
        misses = abs(pole) - 90, latitudes[end] - (pole - outwards / 4)
        if max(map(abs, misses)) < abs(step) / 100:
            even[end] = pole
    return even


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
    if (transform := as_affine(da.attrs.get("transform"))) is None:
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
    # Every second corner looks like the centres of coarser cells, unless the first is the origin.
    starts = [
        (axis[0] - origin) / cell for axis, origin, cell in zip(axes, origins, cells, strict=True)
    ]
    is_thinned = "spec" in da.attrs and np.abs(starts).min() < 1e-4
    counts = np.array([*(starts if is_thinned else edges), *np.divide(steps, cells)])
    return [cell / 2 for cell in cells] if np.abs(counts - counts.round()).max() < 1e-4 else None


def as_affine(terms: Any) -> Affine | None:
    """Return an attribute as a transform, if it is one or its six or nine terms."""
    if isinstance(terms, tuple | list | np.ndarray) and np.shape(terms) in ((6,), (9,)):
        return Affine(*terms[:6])
    return terms if isinstance(terms, Affine) else None
