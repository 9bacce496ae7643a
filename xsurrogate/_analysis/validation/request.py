"""From the options of `compare` to the question that suits them."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, cast

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.weights import (
    AREA,
    Area,
    CellWeights,
    areas_of,
    cell_area,
    extent,
    with_weights,
)
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._analysis.validation import sampling
from xsurrogate._analysis.validation.accumulator import (
    CLASS,
    CLASS_NAME,
    MAPPED_CLASS,
    METRIC,
    MOST_PAIRS,
    Accumulator,
)
from xsurrogate._analysis.validation.comparison import (
    NO_CELLS,
    Comparison,
    PooledComparison,
    SampledComparison,
)
from xsurrogate._analysis.validation.products import PRODUCT, ParsedProducts
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning, check_choice, quoted
from xsurrogate._spatial.classes import count_classes
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.sampling import is_scattered
from xsurrogate._spatial.space import Grid
from xsurrogate._spatial.stacks import Maps, Resampling, align
from xsurrogate._spatial.values import is_text
from xsurrogate._stats.validation.classes import Classes
from xsurrogate._stats.validation.quantities import METRICS, Quantities

#: Oversampling: a cube's steps together keep this many times the pairs of the scatter plot.
_SPARE_PAIRS = 10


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

    def question(self) -> tuple[Comparison, Maps, Plan]:
        """Return the question, its aligned maps, and the plan that goes with them."""
        time, first, labels = self.parsed.time, self.parsed.inputs[0], self._cluster_labels
        in_time = labels is not None and labels.dims == (time,) and not is_scattered(first)
        if self.sample or self.strata is not None or (labels is not None and not in_time):
            return self._sampled()
        maps = self._aligned()
        if time is None:
            area = cell_area(maps.space, self._on_ground)
            area = Area() if maps.weighted and not self._on_ground else area
            return Comparison(*self._shared(maps, area)), maps, self.plan
        clusters = None if labels is None else _clusters_of_steps(labels, first, time)
        count = {} if clusters is None else {"design": "clusters", "n_units": clusters.max() + 1}
        accumulator, *shared = self._shared(maps, Area(), **count)
        each = min(
            accumulator.pairs, -(-_SPARE_PAIRS * accumulator.pairs // first.array.sizes[time])
        )
        about: Any = (replace(accumulator, pairs=each), *shared, time, clusters, accumulator.pairs)
        return PooledComparison(*about), maps, self.plan

    def _sampled(self) -> tuple[Comparison, Maps, Plan]:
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
        aligned = aligned.with_inputs([*aligned.inputs, *placed])
        places = np.arange(prod(aligned.space.shape))
        if time is not None:
            rows = sampling.Observations.of(aligned.inputs[0], time)
            aligned, places = rows.maps(aligned), rows.points
            if isinstance(plan.zones, xr.DataArray):
                plan = replace(plan, zones=rows.spread(plan.zones))
        maps = aligned.inputs[: len(given)]
        layers = {
            name: sampling.layer_of(one, f"{name}=")
            for name, one in zip(names, aligned.inputs[len(given) :], strict=True)
        }
        present = [sampling.has_value(one) for one in maps]
        if isinstance(maps[0].space, Grid):
            sampling.warn_unless_sample(present[0] & present[1], present[1])
        # Areas are shares of the map from which the sample was drawn, whatever other maps lack.
        frame = None
        if strata is not None:
            frame, drawn = strata.map, present[0] & ~np.isnan(layers["strata"])
            _warn_of_unstratified(places[np.logical_and.reduce(present) & ~drawn])
        elif self.parsed.are_classes and time is None and isinstance(given[1].space, Grid):
            frame, drawn = given[1], present[0] & present[1]
        else:
            drawn = np.logical_and.reduce(present)
        own = layers.get("cell_weights", np.ones(len(drawn)))
        stratified = None if strata is None else (strata, layers["strata"])
        design, *carried = sampling.design_of(
            drawn & (own > 0), places, own, layers.get("clusters"), stratified
        )
        area = Area()
        if self.parsed.are_classes and time is None and frame is not None:
            area = extent(frame, self._on_ground)
            area = area._replace(size=area.size and area.size / design.weights.sum())
        kind = " and ".join(name for name in ("strata", "clusters") if name in layers) or "random"
        count = {"n_units": len(design.sizes), "n_strata": strata and len(strata.sizes)}
        inputs = (*maps, *map(sampling.as_input, carried, [aligned.space] * 2, ("unit", "weight")))
        aligned = aligned.with_inputs(inputs, weighted=True)
        question = SampledComparison(*self._shared(aligned, area, design=kind, **count), design)
        return question, aligned, plan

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
        inputs, weights = self.parsed.inputs, cast(Any, self.cell_weights)
        maps = align(inputs, self.resampling, self.onto, self.parsed.time)
        rasters = [one for one in (*further, *inputs) if isinstance(one.space, Grid)]
        if self._on_ground and rasters and is_scattered(maps.reference):
            weights = areas_of(rasters[0])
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
