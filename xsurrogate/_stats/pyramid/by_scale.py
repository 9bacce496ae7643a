"""The correlation within each octave, from moments on the blocks of `_stats.octaves`."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.terms.scoring import DRAW_INFLATION
from xsurrogate._stats.method import UntestableError
from xsurrogate._stats.pvalues import standardise_family
from xsurrogate._stats.pyramid.draws import drawn_terms
from xsurrogate._stats.pyramid.sides import RandomisedSide
from xsurrogate._stats.studentised import FEWEST_BLOCKS

#: An octave with less than this share of a map's variance holds only rounding.
_EMPTY = 1e-11
#: A covariate with less than this in an octave is not regressed out of it.
_ABSENT = 1e-9
#: Inflates the null draws of octaves with too few terms for a standard error, whose r has wider
#: tails in real maps.
_FEW_TERMS_INFLATION = 1.2


@dataclass(frozen=True, eq=False)
class ByScaleSide(RandomisedSide):
    """The test by scale, for one unit. Its table holds r, each octave's r, then their scores.

    An octave that is finer than a leaf has one term a leaf, which takes that leaf's sign.
    """

    def table(self, units: Array, start: int, stop: int) -> Array:
        products = self.moments.tree.products[0]
        observed = products[:, self.variable, self._others].T[..., None]
        parts = [observed, *drawn_terms(self.moments, self.source, start, stop)]
        return np.hstack([self._columns(part, part is not observed) for part in parts])[
            :, None, : 1 + stop - start
        ]

    def ranked(self, table: Array, alternative: str) -> tuple[Array, Array, str]:
        family = table[1 + len(self._octaves) :, 0].T
        if np.isnan(family[0]).all():
            raise UntestableError("The maps vary in no common octave. Drop by_scale=.")
        observed, null = standardise_family(family[0], family[1:], alternative)
        return observed[:, None], null[:, None], "greater"

    @property
    def _others(self) -> list[int]:
        # A draw's product with the original map reveals the random sign of each leaf.
        return [*super()._others, self.variable]

    @cached_property
    def _octaves(self) -> list[tuple[slice, Array | None]]:
        """Each octave's terms, finest first, and its own products if it is finer than a leaf."""
        moments, depth = self.moments, self.moments.layout.depth
        assert moments.finer is not None
        levels = [slice(4**level // 3, 4 ** (level + 1) // 3) for level in range(depth, -1, -1)]
        spread = np.sqrt(np.diag(moments.covariance) * moments.quarters[0, :, 0, 0].sum())
        finer = moments.finer.reshape(-1, 4**depth, 4, *moments.finer.shape[2:]).sum(axis=2)
        beyond = [*finer / np.outer(spread, spread), moments.tree.products[0, levels[0]]]
        octaves: list[tuple[slice, Array | None]] = [
            (levels[0], products) for products in np.diff(beyond, axis=0, prepend=0)
        ]
        # A level above the one at which a single block holds every cell is no octave.
        filled = moments.tree.placement[0, :, 0] > 0
        broad = [own for below, own in pairwise(levels) if filled[below].sum() > 1]
        return [*octaves, *((level, None) for level in [*broad, slice(-1, None)])]

    def _columns(self, drawn: Array, inflate: bool) -> Array:
        x, products = self.variable, self.moments.tree.products[0]
        signs, drawn = np.sign(drawn[-1]), drawn[:-1]
        found = []
        for terms, own in self._octaves:
            if own is None:
                found.append(self._correlation(drawn[:, terms], products[terms]))
            else:
                signed = own[:, x, self._others[:-1]].T[..., None] * signs[terms]
                found.append(self._correlation(signed, own))
        if inflate:
            for (terms, _), octave in zip(self._octaves, found, strict=True):
                octave[1] *= (
                    _FEW_TERMS_INFLATION if len(products[terms]) < FEWEST_BLOCKS else DRAW_INFLATION
                )
        return np.vstack([self._correlation(drawn, products)[0], *np.swapaxes(found, 0, 1)])

    def _correlation(self, drawn: Array, products: Array) -> Array:
        """Return r over some terms, net of the covariates there, and its score."""
        y, total = 1 - self.variable, products.sum(axis=0)
        sizes, directions = np.linalg.eigh(total[2:, 2:])
        inverse = directions / np.where(sizes > _ABSENT, sizes, np.inf) @ directions.T
        shared = drawn[1:].sum(axis=1)
        x_slopes, y_slopes = inverse @ shared, inverse @ total[2:, y]
        residual = products[:, 2:, y] - products[:, 2:, 2:] @ y_slopes
        terms = drawn[0] - np.einsum("ztd,z->td", drawn[1:], y_slopes) - residual @ x_slopes
        xx = _residual_energy(total[1 - y, 1 - y], (shared * x_slopes).sum(axis=0))
        r = (
            terms.sum(axis=0) / np.sqrt(xx * _residual_energy(total[y, y], total[y, 2:] @ y_slopes))
        ).clip(-1, 1)
        if np.count_nonzero(products[:, y, y] + products[:, 1 - y, 1 - y] > 0) < FEWEST_BLOCKS:
            return np.array([r, r])
        error = np.sqrt((terms * terms).sum(axis=0))
        return np.array(
            [r, np.where(np.isnan(r), r, terms.sum(axis=0) / np.where(error, error, 1))]
        )


def _residual_energy(energy: Array, explained: Array) -> Array:
    return np.where(
        energy - explained > _EMPTY + _ABSENT**0.5 * explained, energy - explained, np.nan
    )
