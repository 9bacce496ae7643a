"""The prewhitened test of whether two maps' local features go together."""

from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.seeds import Stream
from xsurrogate._kernels.whitening import scratch_for, whitened_scores
from xsurrogate._stats.batch import Batch
from xsurrogate._stats.method import (
    Method,
    Outcome,
    Pair,
    Settings,
    Status,
    UntestableError,
    observe,
)
from xsurrogate._stats.pvalues import normal_pvalue
from xsurrogate._stats.scored_pair import take_out_covariates
from xsurrogate._stats.statistics import correlation_pvalue
from xsurrogate._stats.whiteners import Whitener, suits_raster_filter, whitener_for

#: With fewer errors than this, their sum is too far from normal.
FEWEST_ERRORS = 16


class Prewhiten(Method):
    """Correlates the errors made in predicting each cell of each map from its neighbours.

    It tests whether local features go together, and is blind to a relation in the broadest
    pattern alone. The idea is Haugh's (1976, Journal of the American Statistical Association
    71: 378), for time series.
    """

    name = family = "prewhiten"
    statistics = ("pearson", "spearman")
    draws = False
    is_local = True
    batches_have_gaps = True

    @property
    def variables(self) -> dict[str, str]:
        return {
            "plain_statistic": "correlation of the maps themselves",
            "n_used": "cells that have a prediction error",
        }

    def label(self, settings: Settings) -> str:
        return "partial " * settings.partial + "correlation of local prediction errors"

    def nanoseconds_per_cell(self, settings: Settings) -> float:
        return 30

    def takes_batches(self, settings: Settings) -> bool:
        return not settings.partial

    def test_batch(self, batch: Batch, settings: Settings) -> Outcome:
        used, r, z = whitened_scores(batch.xs, batch.ys, scratch_for(batch.xs.shape[1:]))
        z[~suits_raster_filter(used, batch.counts)] = np.nan
        return batch.observed(settings.alternative) | _outcome(batch.r, used, r, z, settings)

    def test(self, pair: Pair, settings: Settings, stream: Stream) -> Outcome:
        count = int(np.count_nonzero(pair.valid))
        basis = np.empty((0, count))
        if settings.partial:
            pair, settings, covariates = take_out_covariates(pair, settings)
            basis = covariates.basis
        plain = observe(pair, settings)["statistic"]
        x, y = settings.statistic.recode(*pair.complete)
        whitener = checked_whitener(x)
        r, z = whitener.score(*(_errors(whitener, f.data, basis) for f in (x, y)))
        if np.isnan(z):
            raise UntestableError(
                "A map has no local features: each cell follows exactly from its neighbours, as "
                "in a plane or in stripes. Use a method that draws maps, such as dtcwt_synth.",
                Status.CONSTANT_MAP,
            )
        naive = correlation_pvalue(plain, count - 2 - len(basis), settings.alternative)
        return {"naive_pvalue": naive} | _outcome(plain, whitener.used, r, z, settings)


def checked_whitener(field: Field) -> Whitener:
    """Return the whitener of a map's valid cells, refusing too few of them."""
    whitener = whitener_for(field.geometry, field.valid)
    if whitener.used < FEWEST_ERRORS:
        raise UntestableError(
            f"Only {whitener.used} cells have enough neighbours to be predicted, where prewhiten "
            f"needs {FEWEST_ERRORS}. Use a larger area, or a method that draws maps.",
            Status.TOO_FEW_CELLS,
        )
    return whitener


def _errors(whitener: Whitener, data: Array, basis: Array) -> Array:
    """Return a map's errors, less what the covariates explain after the same filter."""
    errors, weights = whitener.filtered(np.vstack([data, basis]))
    if not len(basis) or np.isnan(weights).any():
        return errors[0]
    design = np.vstack([errors[1:], weights * np.abs(errors[1:]).max() / weights.max()]).T
    return errors[0] - design @ np.linalg.lstsq(design, errors[0], rcond=1e-5)[0]


def _outcome(plain: Any, used: Any, r: Any, z: Any, settings: Settings) -> Outcome:
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.divide(r, z)
    return {
        "statistic": np.clip(r, -1, 1),
        "pvalue": normal_pvalue(z, settings.alternative),
        "plain_statistic": plain,
        "null_mean": 0 * z,
        "null_std": spread,
        "n_used": used,
    }
