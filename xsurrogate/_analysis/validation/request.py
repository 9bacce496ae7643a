"""From the options of `compare` to the question that suits them."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.common.weights import AREA, CellWeights, areas_of, with_weights
from xsurrogate._analysis.driver.steps import Plan, answer
from xsurrogate._analysis.validation import sampling
from xsurrogate._analysis.validation.accumulator import (
    CLASS,
    CLASS_NAME,
    MAPPED_CLASS,
    METRIC,
    MOST_PAIRS,
    Accumulator,
)
from xsurrogate._analysis.validation.areas import Area, cell_area, extent
from xsurrogate._analysis.validation.census import MEANS, Census
from xsurrogate._analysis.validation.comparison import (
    GAP,
    NO_CELLS,
    Comparison,
    PooledComparison,
    SampledComparison,
)
from xsurrogate._analysis.validation.products import PRODUCT, ParsedProducts
from xsurrogate._analysis.validation.rows import Rows, warn_of_gaps
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning, check_choice, quoted
from xsurrogate._spatial.classes import count_classes
from xsurrogate._spatial.globe import cell_areas, ellipsoid_areas
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.sampling import is_scattered
from xsurrogate._spatial.sentinels import is_nodata_code
from xsurrogate._spatial.space import Grid
from xsurrogate._spatial.stacks import Maps, Resampling, align
from xsurrogate._spatial.values import Decoder, is_text
from xsurrogate._stats.validation.classes import Classes
from xsurrogate._stats.validation.quantities import METRICS, Quantities

#: Oversampling: a cube's steps together keep this many times the pairs of the scatter plot.
_SPARE_PAIRS = 10
NO_WEIGHT = "of no weight"


@dataclass(frozen=True, eq=False)
class ComparisonRequest:
    """The arguments of one call."""

    parsed: ParsedProducts
    metrics: list[str] | None
    sample: str | None
    strata: xr.DataArray | None
    clusters: Any
    cell_weights: CellWeights
    confidence: float
    resampling: Resampling
    onto: str | None
    plan: Plan

    def answer(self) -> xr.Dataset:
        """Return the result."""
        time, first, labels = self.parsed.time, self.parsed.inputs[0], self._cluster_labels
        in_time = labels is not None and labels.dims == (time,) and not is_scattered(first)
        if self.sample or self.strata is not None or (labels is not None and not in_time):
            return self._sampled()
        maps = self._aligned()
        weightless = (
            {NO_WEIGHT: ~sampling.has_value(maps.inputs[-1])}
            if maps.weighted and len(maps.space.dims) == 1
            else {}
        )
        rows = self._account(maps, weightless, None)
        if time is None:
            is_known = self.parsed.are_classes and (self._on_ground or not maps.weighted)
            area = cell_area(maps.space, self._on_ground) if is_known else Area()
            return answer(Comparison(*self._shared(maps, area, rows=rows)), maps, self.plan)
        clusters = None if labels is None else _clusters_of_steps(labels, first, time)
        count = {} if clusters is None else {"design": "clusters", "n_units": clusters.max() + 1}
        accumulator, *shared = self._shared(maps, Area(), rows=rows, **count)
        each = min(
            accumulator.pairs, -(-_SPARE_PAIRS * accumulator.pairs // first.array.sizes[time])
        )
        about: Any = (replace(accumulator, pairs=each), *shared, time, clusters, accumulator.pairs)
        return answer(PooledComparison(*about), maps, self.plan)

    def _sampled(self) -> xr.Dataset:
        given, time, plan = self.parsed.inputs, self.parsed.time, self.plan
        if self.onto is not None:
            raise ValueError("onto= would merge the cells of a sample. Drop it, or the design.")
        strata = None if self.strata is None else sampling.Strata.of(self.strata, given[0].space)
        further = {} if strata is None else {"strata": strata.map}
        if self._cluster_labels is not None:
            further["clusters"] = sampling.parse_clusters(self._cluster_labels, given[0])
        aligned = self._aligned(*further.values())
        names = [*["cell_weights"] * aligned.weighted, *further]
        placed = (aligned.placed(one, resample=False) for one in further.values())
        by_point = aligned = aligned.with_inputs([*aligned.inputs, *placed])
        points = steps = np.arange(prod(aligned.space.shape))
        if time is not None:
            observations = sampling.Observations.of(aligned.inputs[0], time)
            aligned, points, steps = (
                observations.maps(aligned),
                observations.points,
                observations.steps,
            )
            if isinstance(plan.zones, xr.DataArray) and observations.point in plan.zones.dims:
                plan = replace(plan, zones=observations.spread(plan.zones))
        maps = aligned.inputs[: len(given)]
        layers = {
            name: sampling.layer_of(one, f"{name}=")
            for name, one in zip(names, aligned.inputs[len(given) :], strict=True)
        }
        draw = self._draw(strata, layers, points, steps * (time is not None))
        frame, framed = self._frame(maps, draw)
        masks, layer = np.unique(
            sampling.layers_with_values(maps[0]) & framed, axis=0, return_inverse=True
        )
        designs, carried, domains = zip(*map(draw.design, masks), strict=True)
        for own, first in zip(
            carried, np.cumsum([0, *(len(d.sizes) for d in designs)]), strict=False
        ):
            own[0] += first

        reasons = {"cell_weights": NO_WEIGHT, "strata": "in no stratum"}
        lacking = {
            reasons[name]: ~sampling.has_value(one)
            for name, one in zip(names, by_point.inputs[len(given) :], strict=True)
            if name in reasons and one.numbers.ndim == 1
        }
        visits = draw.visits[np.unique(points, return_index=True)[1]]
        if rows := self._account(by_point, lacking, visits):
            warn_of_gaps(rows)
        area = Area() if frame is None else extent(frame, self._on_ground)
        unit_areas = tuple(
            area.size and area.size * share / design.weights.sum()
            for design, share in zip(designs, domains, strict=True)
        )
        kind = " and ".join(name for name in ("strata", "clusters") if name in layers) or "random"
        count = {
            "n_units": max(len(d.sizes) for d in designs),
            "n_strata": strata and len(strata.sizes),
        }
        accumulator, *shared = self._shared(aligned, area, design=kind, rows=rows, **count)
        if self.parsed.are_classes:
            maps = (maps[0], *map(_with_gaps_marked, maps[1:]))
        unit, weight, share = np.moveaxis(np.array(carried)[layer.ravel()], 1, 0)
        extra = map(
            sampling.as_input, (unit, share, weight), [maps[0]] * 3, ("unit", "share", "weight")
        )
        aligned = aligned.with_inputs([*maps, *extra], weighted=True)
        about: Any = (accumulator, *shared, designs, unit_areas)
        result = answer(SampledComparison(*about), aligned, plan)

        codes = getattr(accumulator.scorer, "codes", None)
        whole = given[0], given[1:], strata and strata.map, self.cell_weights, self.resampling
        census = Census(*whole, plan, codes)  # type: ignore[arg-type]
        if time is None and not self._rows.are_dated and census.is_possible:
            return census.complete(result)
        return result.assign(
            {
                k: result[k].copy(data=np.nan * result[k].data)
                for k in (*MEANS, "mean_se")
                if k in result
            }
        )

    def _draw(
        self, strata: sampling.Strata | None, layers: dict[str, Array], points: Array, steps: Array
    ) -> sampling.Draw:
        """Return how the rows were drawn, which are these `points` at these `steps`."""
        rows, given, codes = self._rows, self.parsed.inputs, layers.get("strata")
        places, visits, apart = rows.places, rows.visits, np.arange(len(rows.places))
        cells = np.array([np.inf])
        if strata is not None:
            drawn = pd.Series(codes).map(pd.Series(codes).value_counts())
            cells = (pd.Series(codes).map(strata.sizes) / drawn).to_numpy()
        elif isinstance(grid := given[1].space, Grid):
            # Much of a raster may be empty.
            cells = np.full(len(apart), prod(grid.shape) / 4 / len(apart))
        # The plots of a site often carry its one position.
        if "clusters" in layers or rows.repeat_by_chance(cells):
            places, visits = places if rows.are_dated else apart, apart
        weights = np.nan_to_num(layers.get("cell_weights", np.ones(len(points))))
        populations = strata and strata.populations(rows.reference, given[1:])
        about: Any = weights, layers.get("clusters"), strata, codes, populations
        return sampling.Draw(places[points], visits[points] + len(apart) * steps, *about)

    def _frame(self, maps: Sequence[Input], draw: sampling.Draw) -> tuple[Input | None, Array]:
        """Return the map that areas add up to, if any, and the rows that are a sample of it."""
        present, first = [sampling.has_value(one) for one in maps], self.parsed.inputs[1]
        if isinstance(maps[0].space, Grid):
            sampling.warn_unless_sample(present[0] & present[1], present[1])
        has_areas = self.parsed.are_classes and self.parsed.time is None
        counts = (draw.weights > 0) | (draw.clusters is None or ~np.isnan(draw.clusters))
        if draw.strata is not None and draw.codes is not None:
            framed = ~np.isnan(draw.codes)
            _warn_of_unstratified(draw.places[np.logical_and.reduce(present) & ~framed])
            return draw.strata.map if has_areas else None, framed & counts
        if has_areas and isinstance(first.space, Grid):
            return first, present[1] & counts
        return None, np.logical_and.reduce(present[1:]) & counts

    @cached_property
    def _rows(self) -> Rows:
        return Rows(self.parsed.inputs, self.parsed.time)

    def _account(self, maps: Maps, further: dict[str, Array], visits: Array | None) -> Any:
        """Return what became of the rows of a table; None for rasters."""
        if len(maps.space.dims) != 1:
            return None
        return self._rows.account(maps.inputs[: len(self.parsed.inputs)], further, visits)

    @cached_property
    def _cluster_labels(self) -> xr.DataArray | None:
        if self.clusters is None:
            return None
        return sampling.cluster_labels(self.clusters, self.parsed.inputs[0], self.parsed.time)

    @property
    def _on_ground(self) -> bool:
        return isinstance(self.cell_weights, str) and self.cell_weights == AREA

    def _aligned(self, *further: Input) -> Maps:
        """Return the maps and any weights. At points, areas are those of a raster's cells."""
        weights = cast(Any, self.cell_weights)
        maps = align(self._rows.inputs, self.resampling, self.onto, self.parsed.time)
        rasters = [one for one in (*further, *self.parsed.inputs) if isinstance(one.space, Grid)]
        measure = ellipsoid_areas if self.parsed.are_classes else cell_areas
        if self._on_ground and rasters:
            weights = areas_of(
                rasters[0] if is_scattered(maps.reference) else maps.inputs[0], measure
            )
        return with_weights(maps, weights)

    def _shared(self, maps: Maps, area: Area, **design: Any) -> tuple[Accumulator, Any, Any, str]:
        """Return the accumulator, labels, record and units of area of any comparison."""
        parsed, plan, weights = self.parsed, self.plan, self.cell_weights
        labels: dict[Hashable, Any] = {PRODUCT: _texts(PRODUCT, parsed.names)}
        metrics, pairs = self._checked_metrics(), 0
        scorer: Quantities | Classes
        if parsed.are_classes:
            scorer = Classes(
                len(parsed.names), self._codes(maps.inputs[: len(parsed.inputs)]), area.size
            )
            labels |= self._class_labels(scorer.codes)
        else:
            scorer = Quantities(len(parsed.names), metrics)
            if plan.window is None and plan.zones is None:
                pairs = min(MOST_PAIRS, maps.inputs[0].numbers.size)
        record = {
            "reference": parsed.inputs[0].name,
            "first_product": parsed.names[0],
            "score_units": parsed.units or None,
            "confidence": self.confidence,
            "cell_weights": str(weights.name or "a map")
            if isinstance(weights, xr.DataArray)
            else weights,
            "area_units": (area.units if area.size else "share") if parsed.are_classes else None,
            "pooled_over": None if parsed.time is None else str(parsed.time),
        }
        return (
            Accumulator(scorer, pairs),
            labels | {METRIC: _texts(METRIC, metrics)},
            record | design,
            area.units,
        )

    def _checked_metrics(self) -> tuple[str, ...]:
        are_classes = self.parsed.are_classes
        offered = Classes.metrics if are_classes else METRICS
        if self.metrics == []:
            raise ValueError(f"metrics= is empty. Choose from {quoted(offered)}.")
        for metric in self.metrics or ():
            check_choice("metric", metric, (*METRICS, *Classes.metrics))
            if metric not in offered:
                kind, other = ("classes", False) if are_classes else ("quantities", True)
                raise ValueError(
                    f"The maps hold {kind}, which have no {metric!r}. Choose from "
                    f"{quoted(offered)}, or set categorical={other}."
                )
        return tuple(dict.fromkeys(self.metrics or offered))

    def _codes(self, maps: Sequence[Input]) -> Array:
        """Return every class code, and warn of those that the reference lacks."""
        remedy = "Turn it into classes, or set categorical=False to compare quantities."
        true, *mapped = (count_classes(one, remedy).index.to_numpy(float) for one in maps)
        if not len(true):
            raise ValueError(NO_CELLS)
        codes = np.unique(np.concatenate([true, *mapped]))
        for code in filter(is_nodata_code, np.setdiff1d(codes, [*self.parsed.legend])):
            if is_nodata_code(code, surely=True) or code not in np.concatenate(mapped):
                message = (
                    f"The code {code:.0f} looks like nodata, but is not declared as such, so it "
                    f"counts as a class. Declare it, as with da.rio.write_nodata({code:.0f})."
                )
                warnings.warn(message, SurrogateWarning, stacklevel=6)
        if len(lacking := np.setdiff1d(codes, true)):
            names = [self.parsed.legend.get(code, int(code)) for code in lacking]
            message = (
                f"The reference has none of the classes {quoted(names[:20])}, which the products "
                "show. Their cells count as wrong, and their producer's accuracy is NaN. Check "
                "that all maps use one legend, and that their nodata is declared."
            )
            warnings.warn(message, SurrogateWarning, stacklevel=5)
        return codes

    def _class_labels(self, codes: Array) -> dict[Hashable, xr.Variable]:
        legend, arrays = self.parsed.legend, [one.array for one in self.parsed.inputs]
        names = [legend.get(code, f"{code:.0f}") for code in codes]
        if any(map(is_text, arrays)):
            return {dim: _texts(dim, names) for dim in (CLASS, MAPPED_CLASS)}
        labels: dict[Hashable, xr.Variable] = {CLASS_NAME: _texts(CLASS, names)} if legend else {}
        return {dim: xr.Variable(dim, codes.astype(int)) for dim in (CLASS, MAPPED_CLASS)} | labels


def _with_gaps_marked(product: Input) -> Input:
    values = product.values().data
    return product.derived(np.where(np.isnan(values), GAP, values), Decoder(nominal=True))


def _texts(dim: str, names: Sequence[str]) -> xr.Variable:
    return xr.Variable(dim, np.array(names, object))


def _clusters_of_steps(labels: xr.DataArray, reference: Input, time: Hashable) -> Array:
    numbers = sampling.numbered(labels).values
    if len(numbers) != reference.array.sizes[time] or np.isnan(numbers).any():
        raise ValueError(f"clusters= needs a label for every step along {time!r}.")
    clusters = np.unique(numbers, return_inverse=True)[1]
    if not clusters.any():
        raise ValueError(
            "An interval needs at least two clusters, and all steps are in one. Take shorter "
            "periods that are still independent, as with clusters='time.month'."
        )
    return clusters


def _warn_of_unstratified(places: Array) -> None:
    if count := len(np.unique(places)):
        message = (
            f"{count:,} points lie in no stratum, so they are left out. Check the map of strata."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=5)
