"""What each predictor adds to a smooth model of the others, and whether chance adds as much."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from math import ceil
from statistics import fmean

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._stats.method import Settings, Status, UntestableError
from xsurrogate._stats.pyramid.inference import compute_pvalues
from xsurrogate._stats.pyramid.moments import Moments
from xsurrogate._stats.pyramid.reading import MOST_VARIABLES
from xsurrogate._stats.pyramid.selection import needed_for
from xsurrogate._stats.pyramid.sides import AddedTermsSide, PartialSide
from xsurrogate._stats.pyramid.variables import ROUNDING, Variables
from xsurrogate._stats.slopes import constant_response, require_cells_for
from xsurrogate._stats.smooth_basis import Role, SmoothBasis, class_codes
from xsurrogate._stats.statistics import Pearson
from xsurrogate._stats.weighted import require_even_weights

QUANTILES = np.arange(1, 100) / 100
#: With more of its variance in the others' curves, a predictor's curve could be anything.
TOO_REDUNDANT = 0.98
#: Where the others explain so much of a response that is so smooth, the test can be liberal.
_NEARLY_ALL, _VERY_SMOOTH = 0.97, 0.98
#: The share of the level that each test of a predictor gets. Those that it lacks leave theirs.
SHARES = {Role.STRAIGHT: 0.45, Role.FOLD: 0.45, Role.PRODUCT: 0.1}
_CURVE = (Role.STRAIGHT, Role.BEND)
_MODEL = (*_CURVE, Role.PRODUCT)
_CONTROLS = (_MODEL, (*_MODEL, Role.SURFACE, Role.TREND))
_FEW_PREDICTORS, _CLEARLY_LARGE = 4, 0.25
#: Terms are chosen for at most so many classes of a predictor.
_MOST_EXPLAINED = 8
#: Products, and classes on a response smoother than the second number, reach lower scores of
#: agreement too often by chance. Other classes need every score, or a broad effect is missed.
_STRONG_AGREEMENT, _SMOOTH = 4, 0.95
_CELLS_PER_TERM = 2
#: A test has only 86 terms, so more cells than this would add to its cost and hardly to its power.
MOST_TESTED_CELLS = 2**18
#: A residual below this share of a variable's spread is lost in the rounding of so many terms.
_LEAST_OWN = 1e-5


class SmoothFit:
    """A response, fitted to the smooth basis of its predictors. All maps have the same gaps.

    The variables of its moments are the terms of the basis, and last the response.
    """

    def __init__(self, response: Field, predictors: Sequence[Field], weights: Field | None) -> None:
        require_cells_for(cells := len(response.data), len(predictors))
        if response.is_constant:
            raise constant_response(response.data[0], cells)
        _require_few_classes(predictors)
        shares = None if weights is None else weights.data
        self._maps = response, predictors, weights
        self.basis = basis = SmoothBasis(predictors, shares, cells <= MOST_TESTED_CELLS)
        _require_cells(cells, terms := len(basis.select(*_MODEL)))
        centred = response.data - response.data.mean()

        def read(some: Array) -> list[Array]:
            return [*basis.terms(some), centred[None, some]]

        self._moments = moments = Moments.of_cells(response, shares, read)
        require_even_weights(cells, moments.effective_cells[0], len(basis.roles))
        self._own = np.eye(len(moments.covariance))
        self._variables = Variables(moments, [len(self._own)], [np.finfo(float).eps])
        self._response = np.array([len(basis.roles)])
        self._rounding = 4 * response.precision * np.abs(response.data).max()
        model = self._span(basis.select(*_MODEL))
        self.r_squared = self._explained(self._response, model) if terms else np.nan

    def has_own_part(self, i: int) -> bool:
        """Say whether a predictor varies, and in a way that the model of the others does not."""
        if i not in self.basis.predictors:
            return False
        own, rounding = self.basis.select(Role.STRAIGHT, of=i), self.basis.predictors[i].rounding
        return len(self._beyond(own, self._others[i], rounding)) > 0

    def importance(self, i: int) -> float:
        """Return the R² that is lost without a predictor."""
        return max(self.r_squared - self._explained(self._response, self._others[i]), 0)

    def redundancy(self, i: int) -> float:
        """Return the share of a predictor's variance that the model of the others explains."""
        return self._explained(self.basis.select(Role.STRAIGHT, of=i), self._others[i])

    def curve(self, i: int) -> tuple[Array, Array]:
        """Return a predictor's values at `QUANTILES`, and its effect there less its mean effect.

        The curves are fitted without products, which would carry them to where there are no data.
        """
        predictor, own = self.basis.predictors[i], self.basis.select(*_CURVE, of=i)
        terms = predictor.terms(values := predictor.shown_at(QUANTILES))
        others = self._span(self.basis.select(*_CURVE, without=i))
        if self._explained(self.basis.select(Role.STRAIGHT, of=i), others) > TOO_REDUNDANT:
            return values, np.full(len(values), np.nan)
        rows = np.vstack([terms[role] for role in _CURVE if role in terms])
        slopes = self._variables.explained(self._response, self._span(self.basis.select(*_CURVE)))
        return values, slopes[0, own] @ (rows - self._moments.means[own, None])

    def doubt(self, i: int) -> str | None:
        """Return a warning if the test of a predictor is known to be liberal on such maps."""
        if self._maps[0].smoothness <= _VERY_SMOOTH:
            return None
        if self._explained(self._response, self._others[i]) <= _NEARLY_ALL:
            return None
        return (
            "The response is so smooth that other predictors explain nearly all of it, and the "
            "p-values of importance can then be too small. Take a larger area, or fewer predictors."
        )

    def pvalue(self, i: int, n: int, seeds: Array) -> float:
        """Return the mean of the p-values given the model of the others, and given a richer one.

        Each can err where the other does not. The plain model misses some effects of two
        predictors. The richer can fit all that is broad in very smooth maps, and what it leaves of
        any two is then alike.
        """
        if self._sampled:
            return self._sampled.pvalue(i, n, seeds)
        pvalue = 0.0
        if len(self.basis.predictors) > _FEW_PREDICTORS:
            # All their terms would fit any smooth map, and a choice of them may miss a weak effect.
            pvalue = fmean(self._pvalue_given(self._needed(i, r), i, n, seeds) for r in _CONTROLS)
        if pvalue > _CLEARLY_LARGE:
            return pvalue
        spans = (self._span(self.basis.select(*roles, without=i)) for roles in _CONTROLS)
        return max(pvalue, fmean(self._pvalue_given(span, i, n, seeds) for span in spans))

    def _needed(self, i: int, roles: tuple[Role, ...]) -> Array:
        """Return the span of those terms of the others that explain the response or a predictor.

        To choose for both is the double selection of Belloni, Chernozhukov and Hansen (2014).
        """
        basis = self.basis
        always = basis.select(*{*roles} & {Role.STRAIGHT, Role.TREND}, without=i)
        groups = basis.grouped(np.setdiff1d(basis.select(*roles, without=i), always))
        explained = (*self._response, *basis.select(Role.STRAIGHT, of=i)[:_MOST_EXPLAINED])
        each = [needed_for(self._moments, one, always, groups) for one in explained]
        return self._span(np.unique(np.concatenate(each)))

    def _pvalue_given(self, given: Array, i: int, n: int, seeds: Array) -> float:
        """Test each role of a predictor's terms in turn, and join them by Bonferroni's rule.

        A test with a share of the level gets as many more draws, so each can reach 1 / (n + 1).
        """
        tests = {}
        for role in SHARES:
            if len(added := self._beyond(self.basis.select(role, of=i), given)):
                tests[role], given = (added, given), np.vstack([given, added])
        pvalue, least = 1.0, 1 / (n + 1)
        for role, terms in tests.items():
            share = SHARES[role] / sum(map(SHARES.__getitem__, tests))
            pvalue = min(pvalue, self._test(role, *terms, ceil((n + 1) / share) - 1, seeds) / share)
            if pvalue <= least:
                return least
        return pvalue

    @cached_property
    def _sampled(self) -> "SmoothFit | None":
        """The same fit to a fixed random sample of the cells, if they are too many to test."""
        response, predictors, weights = self._maps
        if len(response.data) <= MOST_TESTED_CELLS:
            return None
        kept, cells = np.zeros_like(response.valid), np.flatnonzero(response.valid)
        kept.flat[np.random.default_rng(0).choice(cells, MOST_TESTED_CELLS, replace=False)] = True
        some = [one.within(kept) for one in predictors]
        return SmoothFit(response.within(kept), some, weights and weights.within(kept))

    def _test(self, role: Role, added: Array, given: Array, n: int, seeds: Array) -> float:
        """Return the pyramid's partial p-value, of one term or of the fit to several."""
        if not len(residual := self._beyond(self._response, given, self._rounding)):
            return 1
        settings = Settings(Pearson(), "absolute", n, "each", studentize=True, early_stop=True)
        if len(added) == 1:
            moments = self._moments.mixed(np.vstack([residual, added, given]))
            return compute_pvalues(moments, settings, seeds, [0, 1], PartialSide)["pvalue"][0]
        fitted = residual @ self._moments.covariance @ added.T @ added
        if self._variables.spread(fitted) <= ROUNDING:
            return 1
        moments = self._moments.mixed(np.vstack([residual, fitted, given, added]))
        takes_all = role is Role.STRAIGHT and self._maps[0].smoothness < _SMOOTH
        least = 0 if takes_all else _STRONG_AGREEMENT
        side_of = partial(AddedTermsSide, added=len(added), least_agreement=least)
        settings = replace(settings, alternative="greater")
        return compute_pvalues(moments, settings, seeds, [0], side_of)["pvalue"][0]

    @cached_property
    def _others(self) -> dict[int, Array]:
        """The span of the model without each predictor."""
        return {i: self._span(self.basis.select(*_MODEL, without=i)) for i in self.basis.predictors}

    def _span(self, terms: Array) -> Array:
        return self._variables.basis(terms)

    def _explained(self, terms: Array, span: Array) -> float:
        """Return the share of some variables' variance that lies within a span."""
        covariance = self._moments.covariance
        return min(np.sum((span @ covariance[:, terms]) ** 2) / covariance[terms, terms].sum(), 1)

    def _beyond(self, terms: Array, span: Array, rounding: float = 0) -> Array:
        """Return an orthonormal basis of what some variables have outside a span, if anything."""
        terms = terms[self._variables.varies[terms]]
        floors = _LEAST_OWN * self._variables.spread(self._own[terms]) + rounding
        left = (self._own[terms] - self._variables.explained(terms, span)) / floors[:, None]
        sizes, directions = np.linalg.eigh(left @ self._moments.covariance @ left.T)
        return (directions[:, sizes > 1] / np.sqrt(sizes[sizes > 1])).T @ left


def _require_few_classes(predictors: Sequence[Field]) -> None:
    if (count := sum(len(class_codes(one)) for one in predictors if one.nominal)) > MOST_VARIABLES:
        raise ValueError(
            f"The predictors may have {MOST_VARIABLES} classes in all, and these have {count:,}. "
            "Merge rare classes. If a map holds quantities, say so with categorical='none'."
        )


def _require_cells(cells: int, terms: int) -> None:
    if cells < _CELLS_PER_TERM * terms:
        raise UntestableError(
            f"A smooth model of these predictors has {terms} terms, and needs "
            f"{_CELLS_PER_TERM * terms} cells with a value in every map. There are {cells}. Give "
            "fewer predictors, or use regress, which fits straight lines.",
            Status.TOO_FEW_CELLS,
        )
