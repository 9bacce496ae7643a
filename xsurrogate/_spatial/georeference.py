"""Reading an affine transform, and writing it with a CRS.

The stored transform goes stale when a raster is sliced, strided, flipped or coarsened,
so the coordinates are trusted first, and every output is georeferenced afresh.
"""

from collections.abc import Hashable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from affine import Affine

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.axes import as_affine, cell_centres
from xsurrogate._spatial.curved import sample_lines
from xsurrogate._spatial.mappings import GRID_MAPPING as GRID_MAPPING
from xsurrogate._spatial.mappings import grid_mapping_name as grid_mapping_name
from xsurrogate._spatial.unread import UnreadPlace, UnreadPlaceError, stale_place

if TYPE_CHECKING:
    from rasterio.crs import CRS

#: Calendar months and Gaussian latitudes are uneven by less than this share of a step.
_UNEVENNESS = 0.1


def numeric(values: Array, name: Hashable = None) -> Array:
    """Return coordinate values as floats; times become seconds."""
    if values.dtype.kind == "M":
        values = values - np.datetime64("1970-01-01")
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind == "O" and hasattr(values.flat[0], "calendar"):
        epoch = values.flat[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0)
        return np.array([(time - epoch).total_seconds() for time in values])
    if values.dtype.kind not in "iuf":
        raise ValueError(
            f"The coordinate {name!r} holds {values.dtype}, not positions. Give it numbers or "
            "dates, or name the spatial dimensions with dims=."
        )
    return values.astype(float)


def is_regular(values: Array) -> bool:
    """Say whether two or more coordinate values are evenly spaced."""
    position = numeric(values)
    even, step = np.linspace(position[0], position[-1], len(position), retstep=True)
    tolerance = _UNEVENNESS * abs(step) + coordinate_rounding(values)
    return bool(step != 0 and np.abs(position - even).max() <= tolerance)


def coordinate_rounding(values: Array) -> float:
    """Return how far coordinates may be off because of the type that stores them."""
    return float(np.spacing(np.abs(values).max())) if values.dtype.kind == "f" else 0.0


def _stored_transform(da: xr.DataArray) -> Affine | None:
    name = grid_mapping_name(da)
    return None if name is None else _from_gdal(da[name].attrs.get("GeoTransform"))


def _from_gdal(terms: Any) -> Affine | None:
    terms = terms.replace(",", " ").split() if isinstance(terms, str) else terms
    return Affine.from_gdal(*map(float, terms)) if np.size(terms) == 6 else None


def _declared_transform(da: xr.DataArray, shape: tuple[int, ...]) -> Affine | None:
    """Return the transform in an array's attributes: the Zarr conventions', STAC's or satpy's."""
    attrs = da.attrs
    if (kind := attrs.get("spatial:transform_type", "affine")) != "affine":
        remedy = "Give it x and y coordinates, or warp it onto a grid first."
        raise UnreadPlaceError(UnreadPlace(f"a transform of the type {kind!r}", kind, remedy))
    on_nodes = attrs.get("spatial:registration") == "node"
    bounds: Any = attrs.get("spatial:bbox", getattr(attrs.get("area"), "area_extent", None))
    terms = (attrs.get(key) for key in ("spatial:transform", "proj:transform", "transform"))
    transform = next((t for t in map(as_affine, terms) if t is not None), None)
    if transform is None and np.size(bounds) == 4:
        left, bottom, right, top = map(float, bounds)
        rows, columns = (max(size - on_nodes, 1) for size in shape)
        transform = Affine((right - left) / columns, 0, left, 0, (bottom - top) / rows, top)
    if transform is None:
        return _from_gdal(attrs.get("GeoTransform", attrs.get("geotransform")))
    return transform * Affine.translation(-0.5, -0.5) if on_nodes else transform


def _require_uncut(da: xr.DataArray, shape: tuple[int, ...]) -> None:
    """Refuse a transform that was made for more cells, where no coordinates tell which are left."""
    made_for: list[Any] = [da.attrs.get(key) for key in ("spatial:shape", "proj:shape")]
    made_for += [getattr(da.attrs.get(key), "shape", None) for key in ("area", "spec")]
    for known in made_for:
        if np.size(known) >= 2 and tuple(known[-2:]) != shape:
            raise stale_place("a transform", known[-2:])


def read_centres(
    da: xr.DataArray, dims: tuple[Hashable, ...], crs: "CRS | None"
) -> dict[Hashable, Array]:
    """Return the cell centres along each of the (y, x) dimensions that has a coordinate."""
    return cell_centres(da, dims, crs, _stored_transform(da))


def read_transform(
    da: xr.DataArray, dims: tuple[Hashable, ...], centres: Mapping[Hashable, Array]
) -> Affine | None:
    """Return the transform of a raster with these (y, x) dimensions, if it has one."""
    stored, shape = _stored_transform(da), tuple(da.sizes[dim] for dim in dims)
    if all(name in da.coords and set(da[name].dims) == set(dims) for name in ("xc", "yc")):
        fitted = _from_cell_centres(da, dims, stored or Affine.identity())
        if _meets_cell_centres(fitted, da, dims):
            return fitted
        stored = None
    if not centres:
        if (stored := stored or _declared_transform(da, shape)) is not None:
            _require_uncut(da, shape)
        return stored
    is_rotated = stored is not None and bool(stored.b or stored.d)
    known, (y, x) = Affine.identity() if stored is None or is_rotated else stored, dims
    if stored is not None and is_rotated and not all(_counts_cells(da[dim]) for dim in centres):
        return stored
    top, height = _axis(centres[y], y, known.e) if y in centres else (known.f, known.e)
    left, width = _axis(centres[x], x, known.a) if x in centres else (known.c, known.a)
    transform = Affine(width, 0, left, 0, height, top)
    return stored * transform if is_rotated else transform


def _counts_cells(coordinate: xr.DataArray) -> bool:
    """Say whether a coordinate is in cells of the transform, as in odc-geo's rotated rasters."""
    values = coordinate.values
    is_halves = values.dtype.kind == "f" and (values % 1 == 0.5).all()
    return bool(coordinate.attrs.get("units") == "pixel" or is_halves)


def _meets_cell_centres(transform: Affine, da: xr.DataArray, dims: tuple[Hashable, ...]) -> bool:
    rows, columns = sample_lines([da.sizes[dim] for dim in dims])
    planes = [da[name].variable.transpose(*dims)[rows, columns].values for name in ("xc", "yc")]
    mesh: Any = np.meshgrid(columns + 0.5, rows + 0.5)
    expected = transform * mesh
    cell = abs(transform.determinant) ** 0.5
    tolerance = _UNEVENNESS * cell + max(map(coordinate_rounding, planes))
    return bool(np.abs(np.subtract(planes, expected)).max() <= tolerance)


def _axis(values: Array, name: Hashable, stored_step: float) -> tuple[float, float]:
    """Return the outer edge of the first cell, and the step."""
    position, step = numeric(values, name), stored_step
    if len(position) > 1:
        if not is_regular(values):
            raise ValueError(
                f"The coordinate {name!r} is not evenly spaced, so this is no raster. "
                "Sort it or resample to a regular grid, or stack the cells into points."
            )
        measured = (position[-1] - position[0]) / (len(position) - 1)
        step = stored_step if np.isclose(measured, stored_step, rtol=1e-11, atol=0) else measured
    return position[0] - step / 2, step


def unrounded_axis(edge: float, step: float, centres: Array) -> tuple[float, float]:
    """Return the round edge and step that float32 centres stand for, if there are such."""
    single = centres.astype(np.float32)
    if len(centres) < 2 or (single != centres).any():
        return edge, step
    for finest in (10**power for power in range(1, 6)):
        if even := float(Fraction(step).limit_denominator(finest)):
            start = round(2 * edge / even) * even / 2
            misses = start + even * (np.arange(len(centres)) + 0.5) - centres
            if np.abs(misses).max() <= coordinate_rounding(single):
                return start, even
    return edge, step


def _from_cell_centres(da: xr.DataArray, dims: tuple[Hashable, ...], stored: Affine) -> Affine:
    corners = [da[name].variable.transpose(*dims)[[0, -1], [0, -1]].values for name in ("xc", "yc")]
    centres = np.stack(corners, axis=-1)
    rows, columns = (da.sizes[dim] - 1 for dim in dims)
    down = (centres[1, 0] - centres[0, 0]) / rows if rows else np.array([stored.b, stored.e])
    across = (
        (centres[0, 1] - centres[0, 0]) / columns if columns else np.array([stored.a, stored.d])
    )
    corner = centres[0, 0] - (down + across) / 2
    return Affine(across[0], down[0], corner[0], across[1], down[1], corner[1])


def grid_mapping(crs: "CRS | None", transform: Affine | None = None) -> xr.Variable:
    """Return the scalar coordinate in which CF and rioxarray keep a CRS and transform."""
    attrs = {} if crs is None else dict(_crs_attrs(crs.to_wkt()))
    if transform is not None:
        attrs["GeoTransform"] = " ".join(repr(float(term)) for term in transform.to_gdal())
    return xr.Variable((), 0, attrs)


@lru_cache(maxsize=16)
def _crs_attrs(wkt: str) -> dict[str, Any]:
    load_rioxarray()
    return xr.DataArray(0).rio.write_crs(wkt)[GRID_MAPPING].attrs


def raster_coords(
    dims: tuple[Hashable, ...],
    shape: tuple[int, ...],
    transform: Affine,
    crs: "CRS | None",
    chunks: Any = None,
) -> dict[Hashable, xr.Variable]:
    """Return the coordinates of a raster as rioxarray lays them out.

    A rotated raster has two-dimensional ones, which are lazy when `chunks` is given.
    """
    load_rioxarray()
    rows, columns = (
        xr.Variable(dim, np.arange(n) + 0.5) for dim, n in zip(dims, shape, strict=True)
    )
    a, b, c, d, e, f = transform[:6]
    coords: dict[Hashable, xr.Variable] = {GRID_MAPPING: grid_mapping(crs, transform)}
    if b or d:
        if chunks is not None:
            rows, columns = rows.chunk({dims[0]: chunks[0]}), columns.chunk({dims[1]: chunks[1]})
        return coords | {"xc": b * rows + a * columns + c, "yc": e * rows + d * columns + f}
    for dim, position, axis in zip(dims, (e * rows + f, a * columns + c), "YX", strict=True):
        coords[dim] = xr.Variable(dim, position.values, axis_attrs(axis, crs))
    return coords


def axis_attrs(axis: str, crs: "CRS | None") -> dict[str, str]:
    """Return the CF attributes of the coordinate along axis ``"X"`` or ``"Y"``."""
    if crs is None:
        return {"axis": axis}
    if crs.is_geographic:
        name, towards = ("longitude", "east") if axis == "X" else ("latitude", "north")
        return {"axis": axis, "standard_name": name, "units": f"degrees_{towards}"}
    name = f"projection_{axis.lower()}_coordinate"
    return {"axis": axis, "standard_name": name, "units": crs.linear_units}


def load_rioxarray() -> None:
    """Register the ``.rio`` accessor. It is slow to import, so only rasters bring it in."""
    import rioxarray  # noqa: F401


def with_crs_as_coordinate(ds: xr.Dataset) -> xr.Dataset:
    """Return a Dataset whose maps carry their CRS. A file opened plainly has it as a variable."""
    named = {variable.attrs.get("grid_mapping") for variable in ds.data_vars.values()}
    return ds.set_coords([name for name in ds.data_vars if name in named])
