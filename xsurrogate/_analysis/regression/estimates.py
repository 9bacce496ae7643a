"""The slopes of one unit: least squares' own intervals, and then those that replace them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import quoted
from xsurrogate._core.seeds import branch
from xsurrogate._stats.method import Outcome, Status
from xsurrogate._stats.pyramid.slopes import MomentFit
from xsurrogate._stats.slope_intervals import Inversion, estimate_from_spans
from xsurrogate._stats.slopes import Estimate, Fit
from xsurrogate._stats.studentised import pyramid_of
from xsurrogate.nulls import NullModel
from xsurrogate.nulls._batches import batches

_VARIABLES = ("slope", "slope_low", "slope_high", "pvalue")
_PREDICTOR_BRANCH = 2_000_003


class SlopeSettings(NamedTuple):
    """What is to be said of each fit."""

    #: The name of each predictor.
    labels: tuple[str, ...]
    confidence: float
    standardize: bool


class Estimates:
    """A unit's least-squares estimates, to be corrected. It acts as `Draws` with no draws."""

    def __init__(self, fit: Fit | MomentFit, report: SlopeSettings, is_alone: bool) -> None:
        self.fit, self.report, self.is_alone = fit, report, is_alone
        self.r_squared = fit.r_squared
        naive = {i: fit.ordinary(i, report.confidence) for i in fit.slopes}
        self.corrected(naive, "it is constant, or follows from the other predictors")
        self._naive = {f"naive_{name}": self._found[name] for name in _VARIABLES}
        #: Whether there is no slope, or no noise, so that the ordinary intervals stand.
        self.are_final = fit.is_exact or not naive

    def corrected(self, estimates: dict[int, Estimate], reason: str = "") -> Self:
        """Enter estimates by predictor. One that is lacking gets a status, or alone is an error."""
        lacking = [label for i, label in enumerate(self.report.labels) if i not in estimates]
        if lacking and self.is_alone:
            raise ValueError(
                f"There is no slope for {quoted(lacking)}: on the cells where every map has a "
                f"value, {reason}. Leave one out, or choose a larger area."
            )
        rows = np.array([estimates.get(i, (np.nan,) * 4) for i in range(len(self.report.labels))])
        self._found = dict(zip(_VARIABLES, rows.T, strict=True))
        return self

    @property
    def outcome(self) -> Outcome:
        """The result variables."""
        status = np.where(np.isnan(self._found["slope"]), Status.CONSTANT_MAP, Status.TESTED)
        found, (mean, *means) = self._found | self._naive, self.fit.means
        intercept = mean - found["slope"] @ means
        if self.report.standardize:
            ratios = self.fit.spreads[1:] / self.fit.spreads[0]
            found |= {name: one * ratios for name, one in found.items() if "slope" in name}
            intercept *= 0
        return found | {
            "intercept": intercept + 0.0,
            "r_squared": self.r_squared,
            "status": status,
        }

    def score(self, seeds: Array) -> list[Array]:
        return []

    def conclude(self, parts: list[Sequence[Array]]) -> Outcome:
        return self.outcome


class SlopeDraws:
    """One fit, whose intervals come from surrogate maps."""

    def __init__(self, estimates: Estimates, fit: Fit, null: NullModel) -> None:
        self.estimates, self.fit, self.scale = estimates, fit, float(np.linalg.norm(fit.residual))
        self.pyramid = pyramid_of(fit.response.geometry, fit.response.valid, fit.weights)
        self.noise = null.prepare(fit.as_field(fit.residual))
        # Draw the predictor itself: surrogates of its residuals would be partialled twice, and
        # make intervals too short.
        self.samplers = {i: null.prepare(fit.predictors[i]) for i in fit.contrasts}
        residual = fit.unweighted(fit.residual)[None] / self.scale
        self.tests = {
            i: Inversion(
                self._terms(i, fit.unweighted(c.direction)[None])[0],
                self._terms(i, residual)[0],
                self.scale / c.length,
            )
            for i, c in fit.contrasts.items()
        }

    def score(self, seeds: Array) -> list[Array]:
        """Return each predictor's spans, a row for each draw."""
        parts = map(self._spans, batches(seeds, self.fit.response.values.size))
        return [np.concatenate(rows) for rows in zip(*parts, strict=True)]

    def conclude(self, parts: list[Sequence[Array]]) -> Outcome:
        spans, confidence = (
            map(np.concatenate, zip(*parts, strict=True)),
            self.estimates.report.confidence,
        )
        found = {
            i: estimate_from_spans(self.fit.slopes[i], own, confidence)
            for i, own in zip(self.tests, spans, strict=True)
        }
        return self.estimates.corrected(found).outcome

    def _spans(self, seeds: Array) -> list[Array]:
        gather, others = self.fit.response.gather, branch(seeds, _PREDICTOR_BRANCH)
        noises = gather(self.noise.draw(seeds)) / self.scale
        return [
            test.spans(
                self._terms(i, noises),
                self._terms(
                    i, gather(self.samplers[i].draw(others)) / self.fit.contrasts[i].length
                ),
            )
            for i, test in self.tests.items()
        ]

    def _terms(self, row: int, batch: Array) -> Array:
        """Return the terms of each of (k, cells) maps with a predictor, net of the others."""
        contrast, unweighted = self.fit.contrasts[row], self.fit.unweighted
        residuals = contrast.without_others(self.fit.centred(batch))
        terms = self.pyramid.terms(unweighted(residuals), unweighted(contrast.direction)[None])[
            :, 0
        ]
        return terms * np.linalg.norm(residuals, axis=1, keepdims=True)
