"""Reading and writing a CRS and an affine transform.

The stored transform goes stale when a raster is sliced, strided, flipped or coarsened,
so the coordinates are trusted first, and every output is georeferenced afresh.
"""

from collections.abc import Hashable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from affine import Affine

from xsurrogate._core.arrays import Array
from xsurrogate._spatial.axes import cell_centres
from xsurrogate._spatial.curved import sample_lines
from xsurrogate._spatial.mappings import GRID_MAPPING as GRID_MAPPING
from xsurrogate._spatial.mappings import declared_mapping, with_offsets_in_metres
from xsurrogate._spatial.mappings import grid_mapping_name as grid_mapping_name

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


def _with_grid_mapping(da: xr.DataArray) -> xr.DataArray:
    """Fetch the CRS that xarray leaves behind as a variable of the file or store."""
    name, source = declared_mapping(da, da.attrs.get("grid_mapping")), da.encoding.get("source")
    if not name or grid_mapping_name(da) is not None:
        return da
    with suppress(OSError, ValueError, KeyError):
        if source and Path(source).is_file():
            with xr.open_dataset(source, decode_cf=False) as file:
                return da.assign_coords({name: xr.Variable((), 0, file[name].attrs)})
        if (array := _zarr_array(da)) is not None:
            import zarr

            group = zarr.open_group(array.store, path=array.path.rpartition("/")[0], mode="r")
            return da.assign_coords({name: xr.Variable((), 0, dict(group[name].attrs))})
    return da


def _zarr_array(da: xr.DataArray) -> Any:
    """Return the one Zarr array that a lazy map is read from: xarray records no path for it."""
    sources = [da.variable._data]
    if da.chunks is not None:
        graph = da.data.dask
        roots = [name for name, needed in graph.dependencies.items() if not needed]
        sources = [source for name in roots for source in graph.layers[name].values()]
    source: Any = sources[0] if len(sources) == 1 else None
    while hasattr(source, "array"):
        source = source.array
    array = getattr(source, "_array", None)
    return array if hasattr(array, "store") else None


def control_points(da: xr.DataArray) -> tuple[tuple[float, ...], ...]:
    """Return the row, column, x and y of each ground control point, as rioxarray keeps them."""
    name = grid_mapping_name(da)
    if name is None or "gcps" not in da[name].attrs:
        return ()
    load_rioxarray()
    return tuple(sorted((p.row, p.col, p.x, p.y) for p in da.rio.get_gcps() or ()))


def read_crs(da: xr.DataArray) -> "CRS | None":
    """Return the array's CRS, if it has one."""
    da = _with_grid_mapping(da)
    name = grid_mapping_name(da)
    if name is None and "crs" not in da.attrs:
        if "epsg" not in da.coords or da["epsg"].ndim or da["epsg"].dtype.kind not in "iu":
            return None
        da = da.assign_attrs(crs=f"EPSG:{da['epsg'].item()}")
    load_rioxarray()
    if name is not None:
        da = with_offsets_in_metres(da, name).rio.write_grid_mapping(name)
    return da.rio.crs


def _stored_transform(da: xr.DataArray) -> Affine | None:
    name = grid_mapping_name(da)
    text = None if name is None else da[name].attrs.get("GeoTransform")
    return Affine.from_gdal(*map(float, text.split())) if text else None


def read_centres(
    da: xr.DataArray, dims: tuple[Hashable, ...], crs: "CRS | None"
) -> dict[Hashable, Array]:
    """Return the cell centres along each of the (y, x) dimensions that has a coordinate."""
    return cell_centres(da, dims, crs, _stored_transform(da))


def read_transform(
    da: xr.DataArray, dims: tuple[Hashable, ...], crs: "CRS | None"
) -> Affine | None:
    """Return the transform of a raster with these (y, x) dimensions, if it has one."""
    stored = _stored_transform(_with_grid_mapping(da))
    known = stored or Affine.identity()
    if all(name in da.coords and set(da[name].dims) == set(dims) for name in ("xc", "yc")):
        fitted = _from_cell_centres(da, dims, known)
        if _meets_cell_centres(fitted, da, dims):
            return fitted
        stored, known = None, Affine.identity()
    if not any(dim in da.coords for dim in dims) or known.b or known.d:
        return stored
    centres, (y, x) = read_centres(da, dims, crs), dims
    top, height = _axis(centres[y], y, known.e) if y in centres else (known.f, known.e)
    left, width = _axis(centres[x], x, known.a) if x in centres else (known.c, known.a)
    return Affine(width, 0, left, 0, height, top)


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
