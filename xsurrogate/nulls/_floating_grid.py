"""Permutation within the cells of a grid that is laid anew for every draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.seeds import branch
from xsurrogate._kernels.floating import draw_within_cells, grid_cells, sort_by_cell
from xsurrogate._stats.level_warnings import if_autocorrelated
from xsurrogate._stats.octaves import octave_scales
from xsurrogate.nulls._base import NullModel, Sampler, split_by_gaps

CellTransform: TypeAlias = Callable[[Array], Any] | None
CellSampler: TypeAlias = Callable[[Array, np.random.Generator], Any] | None

#: Beyond this many cells across the map, rounding would decide a site's cell.
_MOST_CELLS_ACROSS = 1e15


@dataclass(frozen=True)
class FloatingGrid(NullModel):
    """Shuffle the values within the cells of a grid, turned and shifted anew for each draw.

    Keeps the values, the gaps, and the spatial structure that is coarser than `scale`.
    The chance that a value moves to a place falls almost linearly with the distance.

    Null hypothesis: values closer than about `scale` are exchangeable. The test is liberal
    when both maps are autocorrelated at shorter distances than that.

    Parameters
    ----------
    scale : float
        The side of a square grid cell, in the units of distance: those of the CRS, or metres
        for longitude and latitude. Infinity gives a free permutation.
    ratio : float
        The ratio of a cell's sides, which measure scale·√ratio and scale/√ratio.
    groups : str or array_like, optional
        A label for each place, or the name of a coordinate that holds them. Values then
        move only within their group.
    bootstrap : bool
        Draw with replacement within each cell.
    within : callable, optional
        ``within(values)`` gets the drawn values of one cell and returns as many, for
        example ``lambda v: v - v.mean()``. What it returns as NaN or infinite is missing.
    sampler : callable, optional
        ``sampler(members, rng)`` replaces the shuffle. It gets the indices of one cell's
        places and a NumPy Generator, and returns as many of those indices.

    References
    ----------
    Radersma (2015), An Introduction to the Floating Grid Permutation Technique.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> sites.ndvi.surrogate.floating_grid(5, scale=500e3, rng=0).shape
    (5, 200)
    """

    scale: float
    ratio: float = 1
    groups: Any = None
    bootstrap: bool = False
    within: CellTransform = None
    sampler: CellSampler = None

    name = "floating_grid"
    cost = 25

    def __post_init__(self) -> None:
        if not _is_positive(self.scale):
            raise ValueError(f"scale must be a distance above 0, or inf, not {self.scale!r}.")
        if not _is_positive(self.ratio) or self.ratio == inf:
            raise ValueError(f"ratio must be a finite number above 0, not {self.ratio!r}.")
        if not isinstance(self.bootstrap, bool | np.bool_):
            raise ValueError(f"bootstrap must be True or False, not {self.bootstrap!r}.")
        for name, form in (("within", "values"), ("sampler", "members, rng")):
            if (function := getattr(self, name)) is not None and not callable(function):
                raise ValueError(f"{name} must be a function {name}({form}), not {function!r}.")
        if self.bootstrap and self.sampler is not None:
            raise ValueError("bootstrap and sampler both say how to draw. Give one of them.")

    def prepare(self, field: Field) -> Sampler:
        """Prepare one map."""
        return _Floater(self, field, Places.of(field))

    def prepare_jointly(self, fields: Sequence[Field]) -> list[Sampler]:
        """Move whole places, among those that are missing in the same maps."""
        anywhere = np.logical_or.reduce([field.valid for field in fields])
        union = replace(
            fields[0], values=np.where(anywhere, 0, np.nan), groups=split_by_gaps(fields)
        )
        places = Places.of(union)
        return [_Floater(self, field, places) for field in fields]

    def keeps_values(self, nominal: bool) -> bool:
        """Return True, unless they are transformed; a bootstrap repeats some and omits others."""
        return self.within is None

    def caution(self, x: Field, y: Field) -> str | None:
        """Warn when neighbours are alike in both maps, or only the surrogates are transformed."""
        if self.within is not None:
            return (
                "within= transforms the surrogates but not the observed map, so p-values compare "
                "unlike things. Use floating_grid_test, which transforms both."
            )
        if self.scale < (finest := octave_scales(x.geometry)[0] / 2) / 4:
            return (
                f"scale={self.scale:g} is far below the spacing of the data, about {finest:.3g}, "
                "so hardly any value moves. It is in metres for a geographic CRS, and in seconds "
                "for time."
            )
        fault = f"floating_grid keeps only structure coarser than scale={self.scale:g}"
        return if_autocorrelated(x, y, fault)


@dataclass(frozen=True, eq=False)
class Places:
    """The places that take part in the draws: a mask of the map, their positions and groups."""

    used: Array
    #: Their flat indices in the map as given.
    indices: Array
    xy: Array
    groups: Array
    reach: float

    @classmethod
    def of(cls, field: Field) -> "Places":
        """Return the valid places of a map."""
        xy = np.ascontiguousarray(field.geometry.points(field.valid).planar(), float)
        groups = np.zeros(len(xy)) if field.groups is None else field.groups[field.valid]
        return cls(
            field.valid, field.positions, xy, groups.astype(np.int64), float(np.abs(xy).max())
        )

    def draw(self, model: FloatingGrid, seeds: Array) -> tuple[Array, Array]:
        """Return, as (seeds, places), each place's grid cell and the place its value comes from."""
        width, height = (
            float(model.scale) * sqrt(model.ratio),
            float(model.scale) / sqrt(model.ratio),
        )
        if self.reach >= _MOST_CELLS_ACROSS * min(width, height):
            raise ValueError(
                f"Cells of {width:g} by {height:g} are too small for the precision of these "
                "coordinates. Raise scale, or bring ratio nearer to 1."
            )
        cells = grid_cells(self.xy, self.groups, width, height, seeds)
        if model.sampler is None:
            return cells, draw_within_cells(cells, seeds, bool(model.bootstrap))
        return cells, self._sample(model.sampler, cells, seeds)

    def _sample(self, sampler: Callable[..., Any], cells: Array, seeds: Array) -> Array:
        # The user's function sees positions in the whole map, so that it can look things up.
        sources = np.empty_like(cells)
        for source, numbers, seed in zip(sources, cells, branch(seeds, 0), strict=True):
            rng = np.random.default_rng(seed)
            for members in _members(numbers):
                offered = self.indices[members]
                chosen = np.asarray(sampler(offered.copy(), rng))
                fits = chosen.shape == offered.shape and chosen.dtype.kind in "iu"
                found = offered.searchsorted(chosen).clip(max=len(offered) - 1) if fits else None
                if found is None or (offered[found] != chosen).any():
                    raise ValueError(
                        "sampler(members, rng) must return as many indices as it gets, all from "
                        "among them, as lambda members, rng: rng.permutation(members) does."
                    )
                source[members] = members[found]
        return sources


def transform_cells(within: Callable[[Array], Any], values: Array, cells: Array) -> Array:
    """Return (draws, places) values after the user's function has been through every cell."""
    result = np.full(cells.shape, np.nan)
    # A cell with one place has no spread to divide by. That is a missing value, not a fault.
    with np.errstate(divide="ignore", invalid="ignore"):
        for new, old, numbers in zip(
            result, np.broadcast_to(values, cells.shape), cells, strict=True
        ):
            for members in _members(numbers):
                if np.isnan(old[members[0]]):
                    continue
                changed = np.asarray(within(old[members]))
                if changed.shape != members.shape or changed.dtype.kind not in "biuf":
                    raise ValueError(
                        f"within(values) must return one real number a value: {len(members)} here, "
                        f"not {changed.dtype} of shape {changed.shape}."
                    )
                new[members] = changed
    result[np.isinf(result)] = np.nan
    return result


def require_quantities(model: FloatingGrid, field: Field) -> None:
    """Refuse to transform the codes of classes."""
    if model.within is not None and field.nominal:
        raise ValueError(
            "within= would treat class codes as quantities. Drop it, or convert the map to numbers."
        )


@dataclass(frozen=True)
class _Floater(Sampler):
    model: FloatingGrid
    field: Field
    places: Places

    def __post_init__(self) -> None:
        require_quantities(self.model, self.field)

    def draw(self, seeds: Array) -> Array:
        used = self.places.used
        cells, sources = self.places.draw(self.model, seeds)
        drawn = self.field.values[used][sources]
        if self.model.within is not None:
            drawn = transform_cells(self.model.within, drawn, cells)
        if drawn.shape[1] == used.size:
            return drawn.reshape(len(seeds), *used.shape)
        maps = np.full((len(seeds), *used.shape), np.nan)
        maps[:, used] = drawn
        return maps


def _members(cells: Array) -> list[Array]:
    """Return the places of each cell of one draw, in rising order."""
    members, bounds = sort_by_cell(cells)
    return np.split(members, bounds[1:-1])


def _is_positive(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value) > 0
