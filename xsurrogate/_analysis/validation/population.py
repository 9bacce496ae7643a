"""What a simple random sample was drawn from, as far as its points show."""

import warnings
from collections.abc import Sequence

import numpy as np

from xsurrogate._analysis.common.weights import areas_of
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._spatial.classes import count_classes
from xsurrogate._spatial.globe import ellipsoid_areas
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.values import Decoder

#: What chance gives less often than this is not put down to it.
_UNLIKELY = 1e-3
#: A class's share of the points must also be off by this factor before the design is doubted.
_FAR_OFF = 1.5
#: Points on the gaps of a product are taken for strays, up to this share.
_STRAYS = 0.05


def region_of(
    products: Sequence[Input], mapped: Sequence[Array], inside: Array
) -> tuple[Input, Array]:
    """Return the map whose cells are the population, and the points that lie on those.

    That is the product that has values at most points. But if points fall on its gaps as often as
    anywhere else, those are clouds, and the population is its whole raster. `inside` has the
    labelled points that lie on the rasters, and `mapped` those at which each has a value.
    """
    from scipy.stats import binomtest

    best = int(np.argmax([np.sum(one & inside) for one in mapped]))
    product, gaps, count = products[best], int(np.sum(inside & ~mapped[best])), int(inside.sum())
    if not gaps:
        return product, mapped[best]
    valid = product.decoder.valid(product.numbers.data)
    if binomtest(gaps, count, 1 - float(valid.mean())).pvalue > _UNLIKELY:
        return product.derived(np.ones_like(valid, np.uint8), Decoder()), inside
    if gaps > _STRAYS * count:
        message = (
            f"{gaps:,} of {count:,} points lie on gaps of the product, so the sampled region is "
            "not known, and areas are those of the mapped part alone. Give the region as strata=: "
            "a raster that is 1 inside it, and nodata outside."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=6)
    return product, mapped[best]


def lies_evenly_on_ground(region: Input, areas: Array) -> bool:
    """Say whether points on cells of these `areas` were drawn by area, and not cell by cell.

    It takes strong evidence, of which there is plenty wherever the difference matters.
    """
    valid = region.decoder.valid(region.numbers.data)
    usual = float((valid * areas_of(region, ellipsoid_areas).numbers.data).sum() / valid.sum())
    return bool(np.log(areas[areas > 0] / usual).sum() > -np.log(_UNLIKELY))


def warn_unless_proportional(product: Input, classes: Array) -> None:
    """Warn if the points are shared among a product's classes as no simple random sample is."""
    from scipy.stats import binom

    cells, classes = count_classes(product, "Set categorical=False."), classes[~np.isnan(classes)]
    found = (classes[:, None] == cells.index.to_numpy(float)).sum(axis=0)
    shares = cells.to_numpy() / cells.sum()
    chance = binom.sf(found - 1, len(classes), shares) * len(shares)
    if ((chance < _UNLIKELY**2) & (found > _FAR_OFF * shares * len(classes))).any():
        message = (
            "Some classes of the product hold far more of the points than of the map, so this is "
            "hardly a simple random sample, and its areas and accuracies would be biased. If it "
            "was drawn within strata, give their raster as strata=."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=6)
