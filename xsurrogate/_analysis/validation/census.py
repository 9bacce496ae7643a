"""What the products say of the whole region, which a sample's estimates then build on."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.weights import AREA, CellWeights, areas_of, with_weights
from xsurrogate._analysis.driver.steps import Plan, answer
from xsurrogate._analysis.validation.accumulator import CLASS, MAPPED_AREA, METRIC, Accumulator
from xsurrogate._analysis.validation.areas import cell_area
from xsurrogate._analysis.validation.comparison import Comparison
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.classes import count_classes
from xsurrogate._spatial.globe import ellipsoid_areas
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import Grid
from xsurrogate._spatial.stacks import Maps, Resampling, align
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.validation.classes import Classes
from xsurrogate._stats.validation.quantities import Quantities

MEANS = ("mean", "mean_low", "mean_high")


@dataclass(frozen=True, eq=False)
class Census:
    """The rasters of a sampled comparison. They are read whole; lazily, if they are lazy."""

    reference: Input
    products: Sequence[Input]
    strata: Input | None
    weights: CellWeights
    resampling: Resampling
    plan: Plan
    #: The codes of the result's classes, if it has any.
    codes: Array | None

    @property
    def is_possible(self) -> bool:
        """Whether all that sets the region is known beyond the points."""
        dims = self.reference.space.dims
        given = (one for one in (self.weights, self.plan.zones) if isinstance(one, xr.DataArray))
        at_points = len(dims) == 1 and any(dims[0] in one.dims for one in given)
        return not at_points and all(isinstance(one.space, Grid) for one in self.products)

    def complete(self, result: xr.Dataset) -> xr.Dataset:
        """Give a result its means or its mapped areas."""
        if MAPPED_AREA in result:
            found = self._mapped_areas(result)
            return result if found is None else _with(result, {MAPPED_AREA: found})
        means = _like(self._means(), result["mean"])
        return _with(result, {name: result[name].variable + means for name in MEANS})

    def _means(self) -> xr.DataArray:
        """Return each product's mean where all have values, each on its own cells."""
        grids = {(one.space.shape, str(one.space)) for one in self.products}
        is_shared = len(grids) == 1 or isinstance(self.reference.space, Grid)
        scorer = Quantities(len(self.products), ("bias",))
        # A product's mean is its bias against a map of zeros.
        each = [
            self._answer(scorer, self._aligned(base, self.products, self.weights))["score"]
            for base in self.products[: 1 if is_shared else None]
        ]
        own = (each[0 if is_shared else i].isel({PRODUCT: i}) for i in range(len(self.products)))
        return xr.concat([one.isel({METRIC: 0}) for one in own], PRODUCT)

    def _mapped_areas(self, result: xr.Dataset) -> xr.Variable | None:
        on_ground = isinstance(self.weights, str) and self.weights == AREA
        if self.weights is not None and not on_ground:
            return None
        each, like = [], result[MAPPED_AREA].isel({PRODUCT: 0})
        for product in self.products:
            maps = self._aligned(product, [product], None, is_zero=False)
            with warnings.catch_warnings():
                # The reference's areas have given any warning.
                warnings.simplefilter("ignore", SurrogateWarning)
                size, units = cell_area(maps.space, on_ground)
            if units != result[MAPPED_AREA].attrs["units"]:
                return None
            maps = with_weights(
                maps, areas_of(maps.inputs[0], ellipsoid_areas) if on_ground else None
            )
            codes = count_classes(product, "Set categorical=False to compare quantities.").index
            found = self._answer(Classes(1, codes.to_numpy(float), size), maps)["area"]
            found = found.assign_coords({CLASS: codes})
            found = found.reindex({CLASS: self.codes}, fill_value=0).drop_vars(CLASS)
            each.append(_like(found, like))
        return xr.Variable.concat(each, PRODUCT)

    def _aligned(
        self, base: Input, products: Sequence[Input], weights: CellWeights, is_zero: bool = True
    ) -> Maps:
        """Return a reference that has values only in the strata, and then the products."""
        on_grid = isinstance(self.reference.space, Grid)
        first, strata = self.reference if on_grid else base, filter(None, [self.strata])
        with warnings.catch_warnings():
            # The sample's own alignment has given those that matter.
            warnings.simplefilter("ignore", SurrogateWarning)
            maps = align([first, *products], self.resampling if on_grid else "nearest")
            regions = [maps.placed(one, not on_grid).values() for one in strata]
        like = maps.inputs[1]
        values: Any = like.values().data
        values = np.zeros_like(values) if is_zero else values
        for region in regions:
            values = values + 0 * region.data.reshape(maps.space.shape)
        reference = like.derived(values, Decoder(nominal=not is_zero), array=maps.inputs[0].array)
        return with_weights(maps.with_inputs([reference, *maps.inputs[1:]]), weights)

    def _answer(self, scorer: Quantities | Classes, maps: Maps) -> xr.Dataset:
        plan = replace(self.plan, checkpoint=None, rng=0)
        return answer(Comparison(Accumulator(scorer, 0), {}, {}, ""), maps, plan)


def _like(found: xr.DataArray, like: xr.DataArray) -> xr.Variable:
    """Return the values of the zones that a result has, which are those that hold points."""
    labels = {dim: like[dim] for dim in found.indexes if dim in like.indexes}
    return found.reindex(labels).variable


def _with(result: xr.Dataset, found: dict[str, xr.Variable]) -> xr.Dataset:
    def shaped(name: str) -> xr.Variable:
        own = result[name].variable
        return own.copy(data=found[name].set_dims(own.sizes).transpose(*own.dims).data)

    return result.assign({name: shaped(name) for name in found})
