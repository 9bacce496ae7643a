"""Resampling one raster onto another's grid, tile by tile."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from affine import Affine

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice
from xsurrogate._spatial.sentinels import warn_from_task
from xsurrogate._spatial.space import Grid
from xsurrogate._spatial.values import Decoder

#: GDAL's result depends a little on the tile, so tiles never follow the input's chunks.
_TILE = 1024
_SOURCE_CELLS = 2**23
#: The widest kernel, Lanczos, reaches three cells.
_MARGIN = 4
_FOR_CLASSES = ("nearest", "mode")
_RESAMPLINGS = (
    *_FOR_CLASSES,
    *("average", "bilinear", "cubic", "cubic_spline", "lanczos"),
    *("max", "min", "med", "q1", "q3", "sum", "rms"),
)
#: These read the source around each cell's centre. The others sum up all that lies under it.
_AT_CENTRES = ("nearest", "bilinear", "cubic", "cubic_spline", "lanczos")
#: Cells this close, as a share of their size, are the same cell.
SAME_CELL = 0.01
_PLANE = "EPSG:3857"


@dataclass(frozen=True)
class _Tile:
    """The transforms and CRSs between which one tile is warped, and its shape."""

    source: Affine
    source_crs: Any
    target: Affine
    target_crs: Any
    shape: tuple[int, int]


def check_resampling(resampling: str) -> None:
    """Refuse a name that rasterio cannot warp with."""
    check_choice("resampling", resampling, _RESAMPLINGS)


def warp(data: Any, decoder: Decoder, source: Grid, target: Grid, resampling: str) -> Any:
    """Return the true values of (..., y, x) `data` on the target grid; lazy if `data` is."""
    import dask.array

    if decoder.nominal and resampling not in _FOR_CLASSES:
        raise ValueError(
            f"resampling={resampling!r} would blend class codes. Use 'mode' or 'nearest'."
        )
    source, target = _comparable(source, target)
    data, source = _north_up(data, source)
    whole = _source_window(source, target, target.transform, target.shape)
    covered = np.prod([part.stop - part.start for part in whole], dtype=float)
    if not covered:
        raise ValueError(
            f"The maps do not overlap.\n  first:  {target}\n  second: {source}\nCheck their CRSs."
        )
    if whole[1] == slice(0, source.shape[1]):
        data, source = _move_seam(data, source, target)
    # Without a CRS, both maps lie in one plane, or on one globe.
    stand_in = "EPSG:4326" if source.geographic and target.geographic else _PLANE
    side = int(np.clip(np.sqrt(_SOURCE_CELLS * np.prod(target.shape) / covered), 64, _TILE))
    dtype = _warped_type(data, decoder)
    lazy = isinstance(data, dask.array.Array)

    def tile(top: int, left: int) -> Any:
        shape = (min(side, target.shape[0] - top), min(side, target.shape[1] - left))
        transform = target.transform * Affine.translation(left, top)
        rows, columns = _source_window(source, target, transform, shape)
        corner = source.transform * Affine.translation(columns.start, rows.start)
        grids = _Tile(corner, source.crs or stand_in, transform, target.crs or stand_in, shape)
        grids = _nested(grids, source.geographic, columns.stop - columns.start) or grids
        part = data[..., rows, columns]
        if not lazy:
            return _warp_tile(part, decoder, grids, resampling)
        part = part.rechunk({-2: -1, -1: -1}, method="tasks")
        chunks = (*part.chunks[:-2], *shape)
        meta = np.empty((0,) * part.ndim, dtype)
        return part.map_blocks(_warp_tile, decoder, grids, resampling, chunks=chunks, meta=meta)

    tops, lefts = (range(0, size, side) for size in target.shape)
    tiles = [[tile(top, left) for left in lefts] for top in tops]
    return dask.array.block(tiles) if lazy else np.block(tiles)


def _comparable(source: Grid, target: Grid) -> tuple[Grid, Grid]:
    """Return the grids with CRSs that can be converted into each other, or both with none."""
    both = f"\n  first:  {target}\n  second: {source}\n"
    crss = [grid.crs for grid in (source, target) if grid.crs is not None]
    for grid in (source, target):
        if grid.unread and source.unread != target.unread:
            raise grid.unread.refusal("A map", "it cannot be resampled here")
    if len(crss) == 1:
        from rasterio.crs import CRS

        degrees = crss[0] if crss[0].to_epsg() and crss[0].is_geographic else CRS.from_epsg(4326)
        source, target = (
            replace(grid, crs=degrees) if grid.crs is None and grid.geographic else grid
            for grid in (source, target)
        )
    if (source.crs is None) != (target.crs is None) or not (source.placed and target.placed):
        raise ValueError(
            f"Resampling needs both maps to be georeferenced alike.{both}Give the one that lacks "
            "it a CRS: with .rio.write_crs() in Python, or `rio edit-info FILE --crs EPSG:CODE`."
        )
    if all(crs.is_geographic or crs.is_projected for crs in crss):
        return source, target
    if source.crs != target.crs:
        raise ValueError(
            f"A local CRS is not tied to the Earth, so it cannot be converted.{both}Give that map "
            "its true CRS with .rio.write_crs() in Python, or `rio edit-info FILE --crs EPSG:CODE`."
        )
    return replace(source, crs=None), replace(target, crs=None)


def refinement(source: Grid, target: Grid) -> float:
    """Return how many cells of the target span one of the source, as the mean of both axes."""
    source, target = _comparable(source, target)
    rows, columns = target.shape
    corners = np.array([[0, 1, 0], [0, 0, 1]]) + np.array([[columns / 2], [rows / 2]])
    xs, ys = _to_source_crs(source, target, *(target.transform * tuple(corners)))
    if not np.isfinite(xs + ys).all():
        return 1.0
    if source.geographic:
        xs = np.unwrap(xs, period=360)
    cells = np.array(~source.transform * (xs, ys))
    area = abs(np.linalg.det(cells[:, 1:] - cells[:, :1]))
    return float(area**-0.5) if area else 1.0


def _north_up(data: Any, source: Grid) -> tuple[Any, Grid]:
    """Put rows from north to south and columns from west to east: GDAL breaks ties by order."""
    transform, (rows, columns) = source.transform, source.shape
    if source.is_rotated or (source.crs is None and transform.is_identity):
        return data, source
    if transform.e > 0:
        data, transform = data[..., ::-1, :], transform * Affine(1, 0, 0, 0, -1, rows)
    if transform.a < 0:
        data, transform = data[..., ::-1], transform * Affine(-1, 0, columns, 0, 1, 0)
    return data, replace(source, transform=transform)


def _move_seam(data: Any, source: Grid, target: Grid) -> tuple[Any, Grid]:
    """Roll a global map so that its edges lie opposite the target: GDAL blends badly there."""
    step, columns = source.transform.a, source.shape[1]
    if not source.geographic or abs(abs(step) * columns - 360) > abs(step) / 100:
        return data, source
    middle, _ = _to_source_crs(source, target, *_middle(target))
    shift = round((middle - _middle(source)[0]) / step) if np.isfinite(middle) else 0
    moved = replace(source, transform=source.transform * Affine.translation(shift, 0))
    return np.roll(data, -shift, axis=-1) if shift else data, moved


def _middle(grid: Grid) -> tuple[float, float]:
    x, y = grid.transform * (grid.shape[1] / 2, grid.shape[0] / 2)
    return x, y


def _to_source_crs(source: Grid, target: Grid, xs: Any, ys: Any) -> Any:
    if source.crs == target.crs:
        return xs, ys
    from pyproj import Transformer

    return Transformer.from_crs(target.crs, source.crs, always_xy=True).transform(xs, ys)


def _source_window(
    source: Grid, target: Grid, transform: Affine, shape: tuple[int, ...]
) -> tuple[slice, slice]:
    """Return the source cells that a part of the target can draw on."""
    lines = 33
    mesh: Any = np.meshgrid(*(np.linspace(0, size, lines) for size in shape[::-1]))
    xs, ys = _to_source_crs(source, target, *(transform * mesh))
    if not np.isfinite(xs + ys).all():
        return slice(0, source.shape[0]), slice(0, source.shape[1])
    if source.geographic:
        xs = xs - 360 * np.round((xs - _middle(source)[0]) / 360.000001)
    window = []
    for position, size in zip((~source.transform * (xs, ys))[::-1], source.shape, strict=True):
        between_lines = max(np.abs(np.diff(position, axis=axis)).max() for axis in (0, 1))
        margin = _MARGIN * max(1, between_lines * lines / min(shape))
        margin = max(margin, between_lines * (source.crs != target.crs))
        start, stop = np.clip([position.min() - margin, position.max() + margin + 1], 0, size)
        window.append(slice(int(start), int(stop)))
    return window[0], window[1]


def _nested(tile: _Tile, geographic: bool, width: int) -> _Tile | None:
    """Return a tile in whole cells, if the cells of one grid are blocks of the other's.

    Otherwise rounded coordinates would let a cell graze its neighbour, and take its value.
    """
    source, target = tile.source, tile.target
    if tile.source_crs != tile.target_crs or source.b or source.d or target.b or target.d:
        return None
    if geographic:
        ends = target.c + target.a * np.array([0, tile.shape[1]]) - source.c - source.a * width / 2
        turns = 360 * round(ends.mean() / 360)
        if np.abs(ends - turns).max() > 360 - source.a * width / 2 + SAME_CELL * source.a:
            return None
        target = Affine.translation(-turns, 0) * target
    cells, terms = ~source * target, []
    for step, start, size in zip((cells.e, cells.a), (cells.f, cells.c), tile.shape, strict=True):
        parts = max(round(1 / abs(step)), 1)
        step_parts, start_parts = round(step * parts), round(start * parts)
        miss = abs(start * parts - start_parts) + abs(step * parts - step_parts) * size
        if miss > SAME_CELL:
            return None
        terms += [step_parts / parts, start_parts / parts]
    # GDAL takes the identity, also upside down, for no transform at all. Neither can be that.
    plane, (e, f, a, c) = Affine(2, 0, 0.25, 0, -2, 0.25), terms
    return _Tile(plane, _PLANE, plane * Affine(a, 0, c, 0, e, f), _PLANE, tile.shape)


def _warped_type(stored: Any, decoder: Decoder) -> np.dtype[Any]:
    return np.result_type(stored.dtype, np.float64 if decoder.is_packed else np.float32)


def _warp_tile(stored: Array, decoder: Decoder, grids: _Tile, resampling: str) -> Array:
    warped = np.full((*stored.shape[:-2], *grids.shape), np.nan, _warped_type(stored, decoder))
    for layer in np.ndindex(stored.shape[:-2]) if stored.size else ():
        values = decoder.decode(stored[layer])
        # Check for undeclared nodata first: resampling would blend it beyond recognition.
        if message := decoder.sentinel_warning(values):
            warn_from_task(message)
        if resampling in _AT_CENTRES:
            warped[layer] = _reprojected(values.astype(warped.dtype), grids, resampling)
        else:
            warped[layer] = _aggregated(values.astype(warped.dtype), grids, resampling)
    return warped


def _aggregated(values: Array, grids: _Tile, resampling: str) -> Array:
    """Sum up the source cells under each target cell, and leave the rest missing."""
    from rasterio.crs import CRS

    transform, crs = grids.source, grids.source_crs
    # GDAL stretches the outermost cells over a rim beyond the map, unless they are missing.
    is_global = (
        CRS.from_user_input(crs).is_geographic and abs(transform.a) * (values.shape[1] + 2) > 360
    )
    rim = 0 if is_global else 1
    values = np.pad(values, ((1, 1), (rim, rim)), constant_values=np.nan)
    grids = replace(grids, source=transform * Affine.translation(-rim, -1))
    if resampling == "mode":
        # GDAL finds the mode in single precision, where long codes are all the same.
        codes, numbers = np.unique(values, return_inverse=True)
        numbered = np.where(np.isnan(values), np.nan, numbers.reshape(values.shape)).astype("f4")
        found = _reprojected(numbered, grids, resampling)
        return codes[np.nan_to_num(found, nan=-1).astype(int)]
    return _reprojected(values, grids, resampling)


def _reprojected(values: Array, grids: _Tile, resampling: str) -> Array:
    from rasterio.enums import Resampling
    from rasterio.warp import reproject

    warped = np.full(grids.shape, np.nan, values.dtype)
    reproject(
        values,
        warped,
        src_transform=grids.source,
        dst_transform=grids.target,
        src_crs=grids.source_crs,
        dst_crs=grids.target_crs,
        src_nodata=np.nan,
        dst_nodata=np.nan,
        resampling=Resampling[resampling],
    )
    return warped
