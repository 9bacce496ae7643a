"""Drawing rasters in their own coordinates, rotated ones too, and placing transects."""

from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.transforms import Affine2D

from xsurrogate._core.arrays import Array
from xsurrogate._plot.style import plain
from xsurrogate._spatial.georeference import numeric
from xsurrogate._spatial.space import Grid

#: More cells a side than a panel has pixels would only cost time and memory.
_MOST_CELLS = 1500


def show_raster(ax: Axes, values: Array, grid: Grid, **colours: Any) -> AxesImage:
    """Draw a raster with its true shape on the ground."""
    rows, columns = grid.shape
    image = ax.imshow(
        values[:: ceil(rows / _MOST_CELLS), :: ceil(columns / _MOST_CELLS)],
        extent=(0, columns, rows, 0),
        origin="upper",
        interpolation="nearest",
        transform=to_ground(grid) + ax.transData,
        **colours,
    )
    xs, ys = _corners(grid)
    ax.set(xlim=(xs.min(), xs.max()), ylim=(ys.min(), ys.max()), aspect=_aspect(grid))
    if grid.crs is None and not grid.geographic and grid.transform.e > 0:
        ax.invert_yaxis()
    ax.spines[:].set_visible(True)
    ax.locator_params(nbins=4)
    ax.ticklabel_format(style="plain", useOffset=False)
    return image


def to_ground(grid: Grid) -> Affine2D:
    """Return the transform from (column, row) to (x, y)."""
    return Affine2D(np.array(grid.transform).reshape(3, 3))


def label_axes(ax: Axes, grid: Grid, outer: bool = True) -> None:
    """Name the coordinates; by default on the outer axes of a figure only."""
    units = f" ({grid.units})" if grid.units else ""
    y, x = (f"{dim}{units}" for dim in grid.dims)
    if grid.geographic:
        y, x = "latitude (°)", "longitude (°)"
    ax.set(xlabel=plain(x), ylabel=plain(y))
    if outer:
        ax.label_outer()


def panel_size(grid: Grid, side: float) -> tuple[float, float]:
    """Return the inches that a raster needs to cover about as much as a square of `side`."""
    xs, ys = _corners(grid)
    ratio = np.sqrt(np.clip(np.ptp(xs) / (np.ptp(ys) * _aspect(grid)), 0.6, 4))
    return float(side * ratio), float(side / ratio)


def along(coordinate: xr.DataArray) -> tuple[Array, str]:
    """Return a transect's positions in a form that matplotlib takes, and their name."""
    if coordinate.dtype.kind not in "mO":
        return coordinate.values, str(coordinate.name)
    origin = " since 1970" if coordinate.dtype.kind == "O" else ""
    return numeric(coordinate.values) / 86_400, f"{coordinate.name} (days{origin})"


def stretch(latitudes: Array) -> float:
    """Return how much longer a degree north is than a degree east, around these latitudes."""
    return float(1 / max(np.cos(np.radians(latitudes.mean())), 0.1))


def _corners(grid: Grid) -> tuple[Array, Array]:
    rows, columns = grid.shape
    xs, ys = to_ground(grid).transform([(0, 0), (columns, 0), (0, rows), (columns, rows)]).T
    return xs, ys


def _aspect(grid: Grid) -> float:
    return stretch(_corners(grid)[1]) if grid.geographic else 1.0
