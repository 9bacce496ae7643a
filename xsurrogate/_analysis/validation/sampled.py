"""From a request with a sampling design to its result."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.driver.steps import Plan, answer
from xsurrogate._analysis.validation import population, sampling
from xsurrogate._analysis.validation.areas import Area, extent
from xsurrogate._analysis.validation.census import MEANS, Census
from xsurrogate._analysis.validation.comparison import (
    GAP,
    SampledComparison,
)
from xsurrogate._analysis.validation.request import NO_WEIGHT, ComparisonRequest
from xsurrogate._analysis.validation.rows import warn_of_gaps
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import Grid, Sites
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.validation.design import Design

_WEIGHTS, _STRATA, _CLUSTERS = "cell_weights", "strata", "clusters"
_REASONS = {_WEIGHTS: NO_WEIGHT, _STRATA: "in no stratum"}


@dataclass(frozen=True, eq=False)
class AlignedSample:
    """A request's maps along the rows of its sample, with what says how those were drawn."""

    request: ComparisonRequest
    strata: sampling.Strata | None
    #: The reference and the products, and then the layers of these names, at each point.
    by_point: Maps
    names: tuple[str, ...]
    #: For points through time, a row for each point and step.
    observations: sampling.Observations | None

    @classmethod
    def of(cls, request: ComparisonRequest) -> "AlignedSample":
        """Align the maps, the weights, the strata and the clusters."""
        reference, time = request.parsed.inputs[0], request.parsed.time
        if request.onto is not None:
            raise ValueError("onto= would merge the cells of a sample. Drop it, or the design.")
        strata, further = None, {}
        if request.strata is not None:
            strata = sampling.Strata.of(request.strata, reference.space)
            further[_STRATA] = strata.map
        if request.cluster_labels is not None:
            further[_CLUSTERS] = sampling.parse_clusters(request.cluster_labels, reference)
        maps = request.aligned(*further.values())
        names = (*[_WEIGHTS] * maps.weighted, *further)
        placed = (maps.placed(one, resample=False) for one in further.values())
        maps = maps.with_inputs([*maps.inputs, *placed])
        rows = None if time is None else sampling.Observations.of(maps.inputs[0], time)
        return cls(request, strata, maps, names, rows)

    def answer(self) -> xr.Dataset:
        """Return the estimates, with what the whole products add to them."""
        request, (reference, *products) = self.request, self._maps
        frame, framed = self._frame()
        area = Area() if frame is None else extent(frame, request.on_ground)
        draw, notes = self._checked_draw(frame, framed)
        designs, carried, shares = self._designs(draw, framed)
        reference = reference.noting(*notes)
        unit_areas = tuple(
            area.size and area.size * share / design.weights.sum()
            for design, share in zip(designs, shares, strict=True)
        )
        record = {
            "design": " and ".join(name for name in self.names if name != _WEIGHTS) or "random",
            "n_units": max(len(design.sizes) for design in designs),
            "n_strata": self.strata and len(self.strata.sizes),
            "rows": self._account(),
        }
        accumulator, *shared = request.shared(self._by_row, area, **record)
        about: Any = (accumulator, *shared, designs, unit_areas)
        if request.parsed.are_classes:
            products = [*map(_with_gaps_marked, products)]
        maps = self._by_row.with_inputs([reference, *products, *carried], weighted=True)
        result = answer(SampledComparison(*about), maps, self._plan)
        return self._completed(result, getattr(accumulator.scorer, "codes", None))

    @cached_property
    def _by_row(self) -> Maps:
        return self.observations.maps(self.by_point) if self.observations else self.by_point

    @property
    def _maps(self) -> Sequence[Input]:
        return self._by_row.inputs[: len(self.request.parsed.inputs)]

    @property
    def _plan(self) -> Plan:
        plan, rows = self.request.plan, self.observations
        if rows and isinstance(plan.zones, xr.DataArray) and rows.point in plan.zones.dims:
            return replace(plan, zones=rows.spread(plan.zones))
        return plan

    def _further(self, maps: Maps) -> dict[str, Input]:
        return dict(zip(self.names, maps.inputs[len(self._maps) :], strict=True))

    @cached_property
    def _places_and_visits(self) -> tuple[Array, Array]:
        """For each point, which others it is one with, and which are the same reading."""
        rows, first = self.request.rows, self.request.parsed.inputs[1]
        apart = np.arange(len(rows.places))
        # The plots of a site often carry its one position.
        if _CLUSTERS in self.names or not rows.has_repeats:
            return rows.places if rows.are_dated else apart, apart
        cells = np.array([np.inf])
        if self.strata is not None:
            codes = pd.Series(sampling.layer_of(self._further(self.by_point)[_STRATA], "strata="))
            cells = (codes.map(self.strata.sizes) / codes.map(codes.value_counts())).to_numpy()
        elif isinstance(first.space, Grid):
            # Much of a raster may be empty.
            cells = np.full(len(apart), prod(first.space.shape) / 4 / len(apart))
        return (apart, apart) if rows.repeat_by_chance(cells) else (rows.places, rows.visits)

    @cached_property
    def _draw(self) -> sampling.Draw:
        places, visits = self._places_and_visits
        if rows := self.observations:
            places, visits = (
                places[rows.points],
                visits[rows.points] + np.int64(len(visits)) * rows.steps,
            )
        layers = {k: sampling.layer_of(v, f"{k}=") for k, v in self._further(self._by_row).items()}
        weights = np.nan_to_num(layers.get(_WEIGHTS, np.ones(len(places))))
        given = self.request.rows.reference, self.request.parsed.inputs[1:]
        sizes = None if self.strata is None else self.strata.populations(*given)
        about = layers.get(_CLUSTERS), self.strata, layers.get(_STRATA), sizes
        return sampling.Draw(places, visits, weights, *about)

    def _frame(self) -> tuple[Input | None, Array]:
        """Return the map that areas add up to, if any, and the rows that are a sample of it."""
        parsed, draw = self.request.parsed, self._draw
        present = [sampling.has_value(one) for one in self._maps]
        if isinstance(self.by_point.space, Grid):
            sampling.warn_unless_sample(present[0] & present[1], present[1])
        has_areas = parsed.are_classes and parsed.time is None
        counts = (draw.weights > 0) | (draw.clusters is None or ~np.isnan(draw.clusters))
        if draw.strata is not None and draw.codes is not None:
            framed = ~np.isnan(draw.codes)
            _warn_of_unstratified(draw.places[np.logical_and.reduce(present) & ~framed])
            return draw.strata.map if has_areas else None, framed & counts
        if has_areas and isinstance(parsed.inputs[1].space, Grid):
            if isinstance(self.by_point.space, Grid):
                return parsed.inputs[1], present[1] & counts
            rasters = [
                i for i, one in enumerate(parsed.inputs) if i and isinstance(one.space, Grid)
            ]
            inside = present[0] & ~self.request.rows.off_the_map()
            maps = [parsed.inputs[i] for i in rasters], [present[i] for i in rasters]
            region, framed = population.region_of(*maps, inside)
            return region, framed & counts
        return None, np.logical_and.reduce(present[1:]) & counts

    def _checked_draw(self, frame: Input | None, framed: Array) -> tuple[sampling.Draw, list[str]]:
        """Hold a simple random sample of points against its region. Say what that changed."""
        draw, is_simple = self._draw, not {_STRATA, _CLUSTERS} & {*self.names}
        if frame is None or not is_simple or not isinstance(self.by_point.space, Sites):
            return draw, []
        first = np.unique(draw.places, return_index=True)[1]
        first = first[framed[first]]
        if self.request.on_ground and population.lies_evenly_on_ground(frame, draw.weights[first]):
            note = "The points lie evenly on the ground, so they are not weighted by area again."
            return replace(draw, weights=np.sign(draw.weights)), [note]
        if (product := self.request.parsed.inputs[1]).numbers.size == prod(product.space.shape):
            population.warn_unless_proportional(
                product, self._maps[1].values().values.ravel()[first]
            )
        return draw, []

    def _designs(
        self, draw: sampling.Draw, framed: Array
    ) -> tuple[tuple[Design, ...], list[Input], list[float]]:
        """Return a design for each set of gaps among the layers of the reference.

        The inputs that carry them follow, and then the share of each population that has weight.
        """
        reference, found, layers, units = self._maps[0], dict[bytes, Any](), [], 0
        for drawn in sampling.layers_with_values(reference) & framed:
            if (key := np.packbits(drawn).tobytes()) not in found:
                design, carried, _ = found[key] = draw.design(drawn)
                carried[0] += units
                units += len(design.sizes)
            layers.append(found[key][1])
        named = zip(np.moveaxis(np.array(layers), 1, 0), ("unit", "share", "weight"), strict=True)
        inputs = [sampling.as_input(values, reference, name) for values, name in named]
        designs, _, shares = zip(*found.values(), strict=True)
        return designs, inputs, [*shares]

    def _account(self) -> dict[str, int] | None:
        needed = {_REASONS[k]: v for k, v in self._further(self.by_point).items() if k in _REASONS}
        if counts := self.request.account(self.by_point, needed, self._places_and_visits[1]):
            warn_of_gaps(counts)
        return counts

    def _completed(self, result: xr.Dataset, codes: Array | None) -> xr.Dataset:
        request, (reference, *products) = self.request, self.request.parsed.inputs
        strata = None if self.strata is None else self.strata.map
        options = request.cell_weights, request.resampling, request.plan
        census = Census(reference, products, strata, *options, codes)
        if self.observations is None and not request.rows.are_dated and census.is_possible:
            return census.complete(result)
        unknown = [name for name in (*MEANS, "mean_se") if name in result]
        return result.assign({k: result[k].copy(data=np.nan * result[k].data) for k in unknown})


def _with_gaps_marked(product: Input) -> Input:
    values = product.values().data
    return product.derived(np.where(np.isnan(values), GAP, values), Decoder(nominal=True))


def _warn_of_unstratified(places: Array) -> None:
    if count := len(np.unique(places)):
        message = (
            f"{count:,} points lie in no stratum, so they are left out. Check the map of strata."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=5)
