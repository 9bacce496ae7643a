"""From the options of `compare` to the question that suits them."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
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
from xsurrogate._analysis.validation.areas import Area, cell_area
from xsurrogate._analysis.validation.comparison import (
    NO_CELLS,
    Comparison,
)
from xsurrogate._analysis.validation.pooled import PooledComparison
from xsurrogate._analysis.validation.products import PRODUCT, ParsedProducts
from xsurrogate._analysis.validation.rows import ReferenceRows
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

    @property
    def is_sampled(self) -> bool:
        """Whether the points or cells were drawn at random. Clusters in time draw neither."""
        labels, first = self.cluster_labels, self.parsed.inputs[0]
        in_time = labels is None or (labels.dims == (self.parsed.time,) and not is_scattered(first))
        return bool(self.sample) or self.strata is not None or not in_time

    def answer(self) -> xr.Dataset:
        """Return the result for all the cells, points and steps that were given."""
        time, first, labels = self.parsed.time, self.parsed.inputs[0], self.cluster_labels
        maps = self.aligned()
        visits = self.rows.visits if is_scattered(first) and self.rows.are_repeats else None
        rows = self.account(maps, {NO_WEIGHT: maps.inputs[-1]} if maps.weighted else {}, visits)
        if visits is not None:
            maps = _with_shares(maps, self.rows.shares)
        if time is None:
            is_known = self.parsed.are_classes and (self.on_ground or not maps.weighted)
            area = cell_area(maps.space, self.on_ground) if is_known else Area()
            return answer(Comparison(*self.shared(maps, area, rows=rows)), maps, self.plan)
        clusters = None if labels is None else _clusters_of_steps(labels, first, time)
        count = {} if clusters is None else {"design": "clusters", "n_units": clusters.max() + 1}
        accumulator, *shared = self.shared(maps, Area(), rows=rows, **count)
        each = min(
            accumulator.pairs, -(-_SPARE_PAIRS * accumulator.pairs // first.array.sizes[time])
        )
        about: Any = (replace(accumulator, pairs=each), *shared, time, clusters, accumulator.pairs)
        return answer(PooledComparison(*about), maps, self.plan)

    @cached_property
    def rows(self) -> ReferenceRows:
        """The dates and repeats of the reference."""
        return ReferenceRows(self.parsed.inputs, self.parsed.time)

    def account(self, maps: Maps, needed: dict[str, Input], visits: Array | None) -> Any:
        """Return what became of the rows of a table, which also need some further layers."""
        if len(maps.space.dims) != 1:
            return None
        lacking = {reason: ~sampling.has_value(one) for reason, one in needed.items()}
        return self.rows.account(maps.inputs[: len(self.parsed.inputs)], lacking, visits)

    @cached_property
    def cluster_labels(self) -> xr.DataArray | None:
        """Any labels of clusters, as an array."""
        if self.clusters is None:
            return None
        return sampling.cluster_labels(self.clusters, self.parsed.inputs[0], self.parsed.time)

    @property
    def on_ground(self) -> bool:
        """Whether cells count by their area on the ground."""
        return isinstance(self.cell_weights, str) and self.cell_weights == AREA

    def aligned(self, *further: Input) -> Maps:
        """Return the maps and any weights. At points, areas are those of a raster's cells."""
        weights = cast(Any, self.cell_weights)
        maps = align(self.rows.inputs, self.resampling, self.onto, self.parsed.time)
        rasters = [one for one in (*further, *self.parsed.inputs) if isinstance(one.space, Grid)]
        measure = ellipsoid_areas if self.parsed.are_classes else cell_areas
        if self.on_ground and rasters:
            weights = areas_of(
                rasters[0] if is_scattered(maps.reference) else maps.inputs[0], measure
            )
        return with_weights(maps, weights)

    def shared(self, maps: Maps, area: Area, **design: Any) -> tuple[Accumulator, Any, Any, str]:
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


def _with_shares(maps: Maps, shares: Array) -> Maps:
    """Weight the rows that repeat one reading, so that together they count once."""
    own = xr.DataArray(shares, dims=maps.space.dims, name="share")
    if not maps.weighted:
        return maps.with_inputs(
            [*maps.inputs, Input(own, maps.space, own, Decoder())], weighted=True
        )
    *inputs, weights = maps.inputs
    return maps.with_inputs(
        [*inputs, weights.derived(weights.values().data * shares, weights.decoder)]
    )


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
