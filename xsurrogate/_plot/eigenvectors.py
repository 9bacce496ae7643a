"""The first few Moran eigenvector maps."""

from math import ceil

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap
from matplotlib.figure import Figure

from xsurrogate._core.checks import check_count
from xsurrogate._plot import maps, panel, style
from xsurrogate._spatial.space import Dims, Grid, Sites, line_coordinate, locate

_MOST_MAPS = 36


def draw(
    da: xr.DataArray,
    *,
    n: int = 6,
    dims: Dims = None,
    ax: Axes | None = None,
    cmap: str | Colormap | None = None,
    vmin: float | None = None,
    vmax: float | None = None,
) -> Figure:
    """Draw the first `n` eigenvectors on one scale."""
    check_count("n", n)
    if n > _MOST_MAPS:
        raise ValueError(f"A picture has room for {_MOST_MAPS} eigenvectors. Lower n.")
    da = da.isel(eigenvector=slice(n))
    space = locate(da.isel(eigenvector=0, drop=True), dims)
    da = da.transpose("eigenvector", *space.dims)
    width, height = maps.panel_size(space, 2.8) if isinstance(space, Grid) else (3.2, 2.4)
    columns = ceil(np.sqrt(len(da)))
    rows = ceil(len(da) / columns)
    title = f"Moran eigenvector maps, {da.attrs['weights']} weights"
    size = (columns * width + 1.4, rows * (height + 0.35) + 0.6)
    colours, top = style.Colours(cmap, vmin, vmax), float(abs(da).max())
    scale = ScalarMappable(**colours.scale(style.SIGNED, -top, top))
    is_map = isinstance(space, Grid) or (isinstance(space, Sites) and space.points.xy[:, 1].any())
    if not is_map:
        colours.refuse()
    figure, axes = style.new_figure(title, size, rows, columns, ax=ax)
    for ax, one in zip(axes, da, strict=False):
        if is_map:
            assert isinstance(space, Grid | Sites)
            panel.show_map(ax, one.values, space, scale)
        else:
            line = line_coordinate(da, space.dims[0])
            position, name = maps.along(line)
            order = np.argsort(position)
            ax.plot(position[order], one.values[order], color=style.PALETTE[0])
            ax.set_xlabel(style.plain(name))
            if position.dtype.kind != "M":
                ax.locator_params(nbins=4)
            style.shorten_dates(ax, position)
        label = f"{int(one['eigenvector'])}: Moran's I = {float(one['eigenvalue']):.3g}"
        ax.set_title(label, fontsize="medium")
    if is_map:
        figure.colorbar(scale, ax=axes, label="value of the eigenvector", shrink=0.8, aspect=30)
    for ax in axes[len(da) :]:
        ax.set_axis_off()
    return figure
