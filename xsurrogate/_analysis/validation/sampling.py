"""From what the user says of a sample to its design, and to the layers that carry it."""

import warnings
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import prod
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning, quoted
from xsurrogate._core.memory import require_memory
from xsurrogate._spatial.classes import count_classes
from xsurrogate._spatial.dated_points import date_coordinate
from xsurrogate._spatial.dates import Dates
from xsurrogate._spatial.inputs import Input, parse, parse_like
from xsurrogate._spatial.sampling import find_cells
from xsurrogate._spatial.space import Grid, Sites, Space
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.times import on_dates
from xsurrogate._spatial.values import Decoder, is_text, text_classes
from xsurrogate._spatial.warp import refinement
from xsurrogate._stats.validation.design import Design

_MOST_NAMED = 8

#: The working memory of one point at one step.
_BYTES_A_READING = 300


@dataclass(frozen=True, eq=False)
class Strata:
    """A map of strata, and the number of cells in each by its code."""

    map: Input
    sizes: "pd.Series[int]"

    @classmethod
    def of(cls, strata: Any, like: Space) -> "Strata":
        """Read the whole map, a chunk at a time."""
        is_map = isinstance(strata, xr.DataArray) and strata.ndim > 1
        one = parse_like(strata, like, nominal=True) if is_map else None
        if (
            one is None
            or not isinstance(one.space, Grid)
            or one.numbers.size > prod(one.space.shape)
        ):
            given = (
                f"an array of sizes {dict(strata.sizes)}"
                if hasattr(strata, "sizes")
                else repr(strata)[:40]
            )
            raise ValueError(
                "strata= takes the one raster of strata from which the sample was drawn, since "
                f"their sizes are needed, not {given}."
            )
        return cls(one, count_classes(one, "Give strata= as whole numbers, as with np.digitize."))

    def populations(self, reference: Input, products: Sequence[Input]) -> Array:
        """Return the number of places in each stratum at which a point could have fallen.

        A coarse raster of strata has fewer cells than that, and a sample is no census of them.
        """
        grid, sizes = cast(Grid, self.map.space), self.sizes.to_numpy(float)
        if not isinstance(reference.space, Sites):
            return sizes
        finest = 1.0
        for other in (one.space for one in products if isinstance(one.space, Grid)):
            with suppress(ValueError):
                finest = max(finest, round(refinement(grid, other) ** 2, 3))
        cells, inside = find_cells(reference.space, grid)
        positions = np.unique(reference.space.points.xy[inside], axis=0)
        is_coarse = finest == 1 and len(np.unique(cells, axis=0)) < len(positions)
        return sizes * (np.inf if is_coarse else finest)

    def names(self, chosen: Array) -> str:
        """Return some strata as the map calls them."""
        codes = self.sizes.index.to_numpy(int)[chosen]
        names = self.map.class_names if is_text(self.map.array) else {}
        labels = [names.get(code, code) for code in codes.tolist()]
        return quoted(labels[:_MOST_NAMED]) + " and more" * (len(labels) > _MOST_NAMED)


def cluster_labels(clusters: Any, reference: Input, time: Hashable | None) -> xr.DataArray:
    """Return the labels that a name, such as ``"time.year"``, or a plain sequence stands for."""
    if isinstance(clusters, str):
        try:
            dated = _with_dates(reference, time, clusters)
            if clusters.endswith(".quarter") and clusters not in dated.coords:
                # The calendars of models have months, but xarray gives them no quarters.
                return (dated[clusters.replace(".quarter", ".month")] + 2) // 3
            return dated[clusters]
        except (KeyError, AttributeError, TypeError):
            raise ValueError(
                f"clusters={clusters!r} names no coordinate of the reference, which has "
                f"{quoted(reference.array.coords) or 'none'}. Pass the labels themselves, as in "
                "table['site']; 'time.year' needs dates."
            ) from None
    if isinstance(clusters, xr.DataArray):
        return clusters if time is None else on_dates(clusters, reference.array[time])
    if np.shape(clusters) != reference.space.shape:
        raise ValueError(
            f"clusters= needs a label for each of the {reference.space.shape} points or "
            f"cells, but has the shape {np.shape(clusters)}."
        )
    return xr.DataArray(np.asarray(clusters), dims=reference.space.dims)


def _with_dates(reference: Input, time: Hashable | None, name: str) -> xr.DataArray:
    """Let a name such as ``"time.year"`` find the dates, however they are named and spelt."""
    da, axis = reference.array, name.partition(".")[0]
    if time is None and axis in ("time", "date") and axis not in da.coords:
        dated = date_coordinate(reference) if len(reference.space.dims) == 1 else None
        return da if dated is None else da.assign_coords({axis: dated.variable.to_base_variable()})
    if time is None or name in da.coords or axis not in (time, "time"):
        return da
    if (
        da[time].dtype.kind != "M"
        and (dates := Dates.of(da[time]))
        and dates.labels.dtype.kind in "MO"
    ):
        return da.assign_coords({axis: (time, dates.labels)})
    return da if axis in da.coords else da.assign_coords({axis: da[time].variable})


def numbered(labels: xr.DataArray) -> xr.DataArray:
    """Return labels of any type, such as dates, as numbers from 0, with NaN for none."""
    if labels.dtype.kind in "iuf":
        return labels
    codes = _by_spelling(labels) if is_text(labels) else pd.factorize(labels.values.ravel())[0]
    return labels.copy(data=np.where(codes < 0, np.nan, codes).reshape(labels.shape))


def _by_spelling(labels: xr.DataArray) -> Array:
    """Return a code for each label, the same for those that differ only in capitals or spacing."""
    codes, names = text_classes(labels)
    merged, kept = pd.factorize(
        np.array([" ".join(str(name).split()).casefold() for name in names])
    )
    if len(kept) < len(names):
        alike = names[merged == np.bincount(merged).argmax()]
        message = (
            f"Labels of clusters such as {quoted(alike)} differ only in spelling, so they count "
            "as one. If they are different clusters, give them different names."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=6)
    return np.append(merged, -1)[codes]


def parse_clusters(labels: xr.DataArray, reference: Input) -> Input:
    """Return labels as an input. Unless they are a map of their own, they follow the reference."""
    labels, space = numbered(labels), reference.space
    if not {*labels.dims} <= {*reference.array.dims} or (
        isinstance(space, Grid) and {*space.dims} <= {*labels.coords}
    ):
        return parse(labels, categorical=True)
    try:
        xr.align(labels, reference.array, join="exact", copy=False)
    except ValueError:
        raise ValueError(
            "clusters= and the reference differ in their sizes or labels. Take both from one table."
        ) from None
    sizes = dict(labels.sizes) | dict(zip(space.dims, space.shape, strict=True))
    coords = {k: c.variable for k, c in reference.array.coords.items() if {*c.dims} <= {*sizes}}
    array = xr.DataArray(labels.variable.set_dims(sizes), coords, name=labels.name)
    return replace(parse(array, space.dims, categorical=True), space=space)


@dataclass(frozen=True, eq=False)
class Observations:
    """Points through time as one long table, in which each point has a row for every step."""

    point: Hashable
    time: Hashable
    #: The point and the step of each row.
    points: Array
    steps: Array

    @classmethod
    def of(cls, reference: Input, time: Hashable) -> "Observations":
        """Lay out the rows."""
        if not isinstance(reference.space, Sites):
            raise ValueError(
                "A cube's intervals come from clusters in time, such as clusters='time.year'. For "
                "a sample of its cells, give them as points, with the dimensions point and time."
            )
        shape = points, steps = reference.space.shape[0], reference.numbers.sizes[time]
        require_memory(
            _BYTES_A_READING * points * steps,
            f"A sample of {points:,} points at {steps:,} steps",
            "Take fewer years at a time, or means over longer periods.",
        )
        return cls(reference.space.dims[0], time, *np.indices(shape, np.int32).reshape(2, -1))

    def spread(self, da: xr.DataArray) -> xr.DataArray:
        """Return an array along the points, and perhaps time, along the rows instead."""
        da = da.drop_vars(
            [k for k, c in da.coords.items() if k == self.point or self.time in c.dims]
        )
        rows = {self.point: self.points, self.time: self.steps}
        return da.isel({k: xr.Variable(self.point, v) for k, v in rows.items() if k in da.dims})

    def maps(self, maps: Maps) -> Maps:
        """Return aligned inputs along the rows."""
        sites: Any = maps.space
        points = replace(sites.points, xy=sites.points.xy[self.points], grid=None)
        space = replace(sites, shape=self.points.shape, points=points)
        inputs = []
        for one in maps.inputs:
            numbers = self.spread(one.numbers.drop_vars(one.numbers.coords)).transpose(
                ..., self.point
            )
            inputs.append(replace(one, space=space, numbers=numbers, parent=one))
        # Zones are laid on the coordinates of the first.
        inputs[0] = replace(inputs[0], array=self.spread(inputs[0].array))
        return maps.with_inputs(inputs, reference=inputs[0], times={}, along=None)


def layer_of(one: Input, what: str) -> Array:
    """Return the values of one aligned map, flat, with NaN where it has none."""
    if one.numbers.size > np.prod(one.space.shape):
        raise ValueError(
            f"With a sampling design, {what} takes one value for each point. Select one layer."
        )
    return one.values().values.ravel()


def has_value(one: Input) -> Array:
    """Return, flat, the cells at which an aligned input has a value in any layer."""
    return np.asarray(layers_with_values(one).any(axis=0))


def layers_with_values(one: Input) -> Array:
    """Return the (layer, cell) places at which an aligned input has a value."""
    return np.asarray(one.decoder.valid(one.numbers.data)).reshape(-1, prod(one.space.shape))


def as_input(values: Array, like: Input, name: str) -> Input:
    """Return (layer, cell) values as maps on the cells of an input, in its stack."""
    array = like.numbers.copy(deep=False, data=values.reshape(like.numbers.shape))
    array = array.drop_attrs(deep=False).drop_encoding().rename(name)
    return Input(array, like.space, array, Decoder())


@dataclass(frozen=True, eq=False)
class Draw:
    """How the rows of a sample were drawn, whichever of them have a value."""

    #: Rows with one place are one point. Those with one visit too are one reading of it.
    places: Array
    visits: Array
    weights: Array
    clusters: Array | None
    strata: Strata | None
    #: Each row's stratum, and the units in each stratum from which points could be drawn.
    codes: Array | None
    populations: Array | None

    def design(self, drawn: Array) -> tuple[Design, Array, float]:
        """Return the design of some rows; their (3, row) units, shares of a reading, and weights.

        Those are NaN for the other rows. Last comes the share of the population that has weight.
        """
        rows = np.flatnonzero(drawn)
        if not len(rows):
            raise ValueError(
                "No point has a value in the reference and every product. Check their gaps."
            )
        stratum, count = np.zeros(len(rows), int), 1
        if self.strata is not None and self.codes is not None:
            stratum = np.searchsorted(self.strata.sizes.index, self.codes[rows])
            count = len(self.strata.sizes)
        unit, counts = self._units(rows, stratum, count)
        _, visit, readings = np.unique(self.visits[rows], return_inverse=True, return_counts=True)
        shares = base = 1 / readings[visit]
        what, fractions = "points" if self.clusters is None else "clusters", np.zeros(count)
        if self.strata is not None:
            if self.clusters is None:
                fractions = np.minimum(counts / self.populations, 1)
            if (few := (counts < 2) & (fractions < 1)).any():
                raise ValueError(
                    f"Every stratum needs at least two {what} with a reference value, and these "
                    f"have fewer: {self.strata.names(few)}. Sample them, merge them with others, "
                    "or set them to nodata in the map of strata to leave their area out."
                )
            points = np.bincount(stratum[np.unique(self.places[rows], return_index=True)[1]])
            base = base * (self.strata.sizes.to_numpy() / points)[stratum]
        elif counts[0] < 2:
            raise ValueError(
                f"An interval needs at least two {what} with values, and there is one."
            )
        # A point of no weight stays in the design, or the others would take its share.
        layers, weights = np.full((3, len(drawn)), np.nan), base * self.weights[rows]
        layers[:, rows] = unit, shares, weights
        design = Design(counts, fractions, np.bincount(unit, weights), np.bincount(unit, shares))
        return design, layers, float(np.average(weights > 0, weights=base))

    def _units(self, rows: Array, stratum: Array, count: int) -> tuple[Array, Array]:
        """Return each row's unit, in the order of the strata, and their number in each."""
        labels = (self.places if self.clusters is None else self.clusters)[rows]
        if unlabelled := np.isnan(labels).sum():
            raise ValueError(
                f"clusters= has no label for {unlabelled:,} of the points. Label or drop them."
            )
        distinct, labels = np.unique(labels, return_inverse=True)
        keys, unit = np.unique(stratum * len(distinct) + labels, return_inverse=True)
        if len(keys) > len(distinct):
            raise ValueError(
                "Some clusters lie in several strata, so they cannot have been drawn within "
                "strata. Give the map from which the clusters were drawn, and each cluster a "
                "label of its own."
            )
        return unit, np.bincount(keys // len(distinct), minlength=count)


def warn_unless_sample(drawn: Array, mapped: Array) -> None:
    """Warn if a raster that is said to be a sample covers most of the products."""
    if 2 * drawn.sum() > mapped.sum():
        message = (
            "The reference covers most of the map, so it is hardly a random sample of it, and "
            "intervals do not hold for any wider area. Its scores are exact: drop the design."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=4)
