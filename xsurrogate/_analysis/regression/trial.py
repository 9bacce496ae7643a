"""The slopes of one response, with intervals from surrogates."""

from collections.abc import Sequence

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import branch
from xsurrogate._stats.slope_intervals import Inversion, estimate_from_spans
from xsurrogate._stats.slopes import Estimate, Fit
from xsurrogate._stats.studentised import pyramid_of
from xsurrogate.nulls import NullModel
from xsurrogate.nulls._batches import batches

_PREDICTOR_BRANCH = 2_000_003


class Trial:
    """One fit, prepared. Its draws can be scored in any number of parts, anywhere."""

    def __init__(self, fit: Fit, null: NullModel) -> None:
        self.fit, self.pyramid = fit, pyramid_of(fit.response.geometry, fit.response.valid)
        self.scale = float(np.linalg.norm(fit.residual))
        self.noise = null.prepare(fit.as_field(fit.residual))
        # Surrogates of what the others leave of a predictor would lose their share twice, and
        # make intervals too short.
        self.samplers = {i: null.prepare(fit.predictors[i]) for i in fit.contrasts}
        self.tests = {
            i: Inversion(
                self.pyramid.terms(c.direction[None], c.direction[None])[0, 1],
                self._terms(i, fit.residual[None] / self.scale)[0],
                self.scale / c.length,
            )
            for i, c in fit.contrasts.items()
        }

    def score(self, seeds: Array) -> list[Array]:
        """Return each predictor's spans, a row for each draw."""
        parts = map(self._spans, batches(seeds, self.fit.response.values.size))
        return [np.concatenate(rows) for rows in zip(*parts, strict=True)]

    def conclude(self, parts: Sequence[Sequence[Array]], confidence: float) -> dict[int, Estimate]:
        """Return each predictor's estimate from the parts that `score` gave."""
        return {
            i: estimate_from_spans(self.fit.slopes[i], np.concatenate(rows), confidence)
            for i, rows in zip(self.tests, zip(*parts, strict=True), strict=True)
        }

    def _spans(self, seeds: Array) -> list[Array]:
        gather = self.fit.response.gather
        noises, others = gather(self.noise.draw(seeds)), branch(seeds, _PREDICTOR_BRANCH)
        return [
            test.spans(
                self._terms(i, noises / self.scale),
                self._terms(
                    i, gather(self.samplers[i].draw(others)) / self.fit.contrasts[i].length
                ),
            )
            for i, test in self.tests.items()
        ]

    def _terms(self, row: int, batch: Array) -> Array:
        """Return the terms of each of (k, cells) maps with a predictor, net of the others."""
        contrast = self.fit.contrasts[row]
        rest = contrast.without_others(batch - batch.mean(axis=1, keepdims=True))
        terms = self.pyramid.terms(rest, contrast.direction[None])[:, 0]
        return terms * np.linalg.norm(rest, axis=1, keepdims=True)
