"""Drawing the terms of surrogates of one variable of some units."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import branch
from xsurrogate._kernels.lanes import LANES
from xsurrogate._kernels.random import normal_quantiles, permutations
from xsurrogate._kernels.terms.coherence import coherence
from xsurrogate._kernels.terms.drawing import Source, draw_terms
from xsurrogate._stats.pyramid.models import models_of
from xsurrogate._stats.pyramid.moments import Moments

#: A cap on the correlation between signs, which keeps the factor loading finite.
_LARGEST_CORRELATION = 0.99
#: `drawn_terms` yields about this many numbers at a time.
_PART_SIZE = 2**20


def coherence_of(moments: Moments, first: int, second: int, above: int = 0) -> Array:
    """Return the `coherence` of two variables in their leaves, or so many levels above those."""
    grid = moments.layout.grid(moments.layout.depth - above)
    return coherence(
        moments.tree, first, second, (grid.T if moments.layout.oblong < 0 else grid).copy()
    )


def _factor_loadings(coherences: Array) -> Array:
    """Return the loading on the common factor that gives fine terms these correlations.

    A sign is that of noise plus the common factor. Two signs then have the correlation
    (2/π) asin(λ), where λ is the factor's share of variance, and two normal terms 2/π of that.
    """
    share = np.sin(np.pi / 2 * np.minimum(np.pi / 2 * coherences, _LARGEST_CORRELATION))
    return np.sqrt(share / (1 - share))


def source_of(
    moments: Moments, variable: int, others: list[int], seeds: Array, coherences: Array
) -> Source:
    """Fit a variable's model in each unit. Its draws will be multiplied with the `others`."""
    models = models_of(moments.layout)
    chosen = models.fit(moments.tree, variable)
    own_seeds, loadings = branch(seeds, variable), _factor_loadings(coherences[0])
    return Source(
        variable, np.array(others), own_seeds, chosen, loadings, models.factors, _normals()
    )


def groups_of(start: int, stop: int) -> tuple[int, int]:
    """Return the range of groups of `LANES` draws that covers these. `start` must begin a group."""
    return start // LANES, -(-stop // LANES)


def drawn_terms(moments: Moments, source: Source, start: int, stop: int) -> Iterator[Array]:
    """Yield a single unit's draws in parts: their products with `others`, as (other, term, draw).

    The last group is drawn whole.
    """
    first, last = groups_of(start, stop)
    rows, terms = len(source.others), moments.tree.products.shape[1]
    size = max(_PART_SIZE // (rows * terms * LANES), 1)
    for group in range(first, last, size):
        drawn = draw_terms(moments.tree, source, 0, group, min(group + size, last))
        yield drawn.transpose(1, 2, 0, 3).astype(float, order="C").reshape(rows, terms, -1)


@cache
def _normals() -> Array:
    quantiles = normal_quantiles()
    shuffled = quantiles[permutations(np.zeros(1, np.uint64), len(quantiles))[0]]
    return np.append(shuffled, shuffled[:LANES])
