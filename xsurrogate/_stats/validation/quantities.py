"""Bias, MAE, RMSE and correlation: smooth functions of totals, with bootstrap-t intervals."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil

import numpy as np
from scipy.special import stdtr, stdtrit

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.tallies import error_sums
from xsurrogate._stats.method import Outcome
from xsurrogate._stats.validation.design import Design, DesignEstimate, named

METRICS = ("bias", "mae", "rmse", "r")
#: So many resamples are expected outside an interval: 999 are drawn for 95%.
_DRAWS_OUTSIDE = 50
#: The share of the error rate that each metric's (lower, upper) bound may use. A sample that lacks
#: the rare large errors flatters RMSE and r, and its resamples cannot know that.
_TAILS = np.array([(0.5, 0.5), (0.5, 0.5), (0.5, 0.2), (0.2, 0.5)])
#: A variance that rests on fewer units than this, in effect, was not found to hold its level.
_FEWEST_EFFECTIVE = 2.5
_FEWEST_DEGREES = 4

#: A tally starts with offsets for the reference y and the product p, which prevent cancellation in
#: their squares. These totals follow: of weights, of y and p less their offsets, and of errors.
_ORIGINS = 2
_W, _Y, _P, _YY, _PP, _YP, _ERROR, _ABSOLUTE, _SQUARED = range(_TOTALS := 9)
#: Past 0, a bound of r is at most so many times as far out as its farthest resample, or Student's.
_FAR = 1.5


@dataclass(frozen=True)
class Quantities:
    """Scores maps of quantities. A tally has a row of sums for each product."""

    products: int
    metrics: tuple[str, ...] = METRICS

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a tally."""
        return self.products, _ORIGINS + _TOTALS

    def tallies(self, values: Array, weights: Array, edges: Array) -> Array:
        """Return a tally for each run of cells between `edges`. Row 0 is the reference."""
        return error_sums(values, weights, edges)

    unit_tallies = tallies

    def joined(self, tallies: Array) -> Array:
        """Return the tally of several."""
        origins, totals = _about_one_origin(tallies)
        return np.concatenate([origins, totals.sum(axis=0)], axis=-1)

    def weights(self, tallies: Array) -> Array:
        """Return the weight of all the cells of each tally."""
        return tallies[:, 0, _ORIGINS + _W]

    @np.errstate(divide="ignore", invalid="ignore")
    def exact(self, tally: Array) -> Outcome:
        """Return the variables of all the cells that were tallied. It may be a stack of tallies."""
        score = _scores(tally[..., _ORIGINS:])[0][..., self._chosen]
        return {"score": score, "difference": score - score[..., :1, :]}

    @np.errstate(divide="ignore", invalid="ignore")
    def estimated(self, tallies: Array, design: Design, confidence: float, seed: int) -> Outcome:
        """Return the variables with their bounds, from a tally for each unit of the design."""
        totals, count = _about_one_origin(tallies)[1], self.products
        scores, slopes = _scores(totals.sum(axis=0))
        degrees = design.degrees_of_freedom(totals[:, 0, _W] > 0) or np.nan
        terms = design.deviations(_with_differences(np.einsum("upt,pmt->upm", totals, slopes)))
        value, error = _with_differences(scores), np.sqrt(np.sum(terms**2, axis=0)) + 0 * degrees
        # Where every unit says the same, but for rounding, there is nothing to resample.
        rounding = 1e-12 * np.where(np.arange(len(METRICS)) < 3, scores[:, 2].max(), 1)
        varies = error > rounding
        draws = resample_count(confidence)
        batches = (_replicates(totals, design, 1.0 * t) for t in design.resamples(draws, seed))
        drawn, drawn_errors = map(np.concatenate, zip(*batches, strict=True))
        # NaN marks a resample without a score.
        pivots = np.where(varies, (drawn - value) / drawn_errors, 0)
        tails = np.full((*value.shape, 2), 0.5)
        tails[:count] = _TAILS
        below, above = _reach(pivots, degrees, 1 - confidence, tails)
        low, high = value - below * error, value + above * error
        r = np.s_[:count, METRICS.index("r")]
        least, most = _limits_of_r(
            value[r], drawn[:, *r], stdtrit(degrees, 0.5 + confidence / 2) * error[r]
        )
        low[r], high[r] = np.maximum(low[r], least), np.minimum(high[r], most)
        low[:count], high[:count] = (
            np.clip(bound[:count], (-np.inf, 0, 0, -1), (np.inf, np.inf, np.inf, 1))
            for bound in (low, high)
        )
        ratio = np.where(np.abs(value) <= rounding, 0 * error, value / error)
        pvalue = _pvalues(ratio, pivots, degrees)[count:, self._chosen]
        parts = [part[:, self._chosen] for part in (value, low, high, error)]
        is_flat = not varies[:count].any(axis=1).all()
        # Even for normal errors, the effective number of units is only a third of the actual one.
        fewest = min(_FEWEST_EFFECTIVE, (degrees + 1) / 5)
        fourth_powers = np.tensordot(1 / design.repeats, (terms**2) ** 2, 1)
        effective = np.where(varies, error**4 / fourth_powers, np.inf)[:, self._chosen]
        bias = np.s_[:count, METRICS.index("bias")]
        return named(
            # The mean of each product is still to be added.
            mean=DesignEstimate(-value[bias], -high[bias], -low[bias], error[bias]),
            score=DesignEstimate(*(part[:count] for part in parts)),
            difference=DesignEstimate(
                *(np.insert(part[count:], 0, 0 * part[0].clip(0, 0), 0) for part in parts)
            ),
        ) | {
            "pvalue": np.insert(pvalue, 0, np.nan, 0),
            "is_unreliable": bool(
                is_flat or degrees < _FEWEST_DEGREES or (effective[:count] < fewest).any()
            ),
        }

    @property
    def _chosen(self) -> list[int]:
        return [METRICS.index(metric) for metric in self.metrics]


def _limits_of_r(r: Array, drawn: Array, student: Array) -> tuple[Array, Array]:
    """Return how far past 0 the bounds of r may reach, given its resamples and Student's margin.

    A resample that lacks the one large storm has a tiny standard error, and so a huge pivot.
    """
    least, most = (pick.reduce(np.vstack([drawn, r])) for pick in (np.fmin, np.fmax))
    below, above = (_FAR * np.maximum(reach, student) for reach in (r - least, most - r))
    return np.minimum(r - below, 0), np.maximum(r + above, 0)


def _reach(pivots: Array, degrees: float, alpha: float, tails: Array) -> tuple[Array, Array]:
    """Return how many standard errors an interval reaches down and up.

    Each is the widest of three: the equal-tailed bootstrap-t, which follows skew; the symmetric
    bootstrap-t, which is robust where one outlier mimics skew; and Student's t.
    """
    usable = np.sum(~np.isnan(pivots), axis=0)

    def exceeded_by(share: Array | float, values: Array) -> Array:
        rank = np.floor(share * (usable + 1) + 1e-9).astype(int)
        found = np.take_along_axis(np.sort(values, axis=0), (usable - rank.clip(1))[None], 0)[0]
        return np.where(rank > 0, found, np.inf)

    least = np.maximum(exceeded_by(alpha, np.abs(pivots)), stdtrit(degrees, 1 - alpha / 2))
    below, above = (
        exceeded_by(alpha * tails[..., 0], pivots),
        exceeded_by(alpha * tails[..., 1], -pivots),
    )
    return np.maximum(below, least), np.maximum(above, least)


def resample_count(confidence: float) -> int:
    """Return how many resamples set the bounds of a score."""
    return ceil(_DRAWS_OUTSIDE / (1 - confidence) - 1.001)


def _pvalues(ratio: Array, pivots: Array, degrees: float) -> Array:
    """Return the error rate at which the interval of a difference just reaches 0."""
    size, usable = np.abs(ratio), np.sum(~np.isnan(pivots), axis=0)
    one_side = 2 * (1 + np.sum(np.sign(ratio) * pivots >= size, axis=0)) / (usable + 1)
    either = (1 + np.sum(np.abs(pivots) >= size, axis=0)) / (usable + 1)
    return np.maximum(np.maximum(one_side, either), 2 * stdtr(degrees, -size)).clip(max=1)


def _about_one_origin(tallies: Array) -> tuple[Array, Array]:
    """Return the offsets of the first non-empty tally, and all totals shifted to those offsets."""
    totals = tallies[..., _ORIGINS:].copy()
    first = (totals[..., _W, None] > 0).argmax(axis=0)
    origins = np.take_along_axis(tallies[..., :_ORIGINS], first[None], 0)
    dy, dp = np.moveaxis(tallies[..., :_ORIGINS] - origins, -1, 0)
    w, y, p = (tallies[..., _ORIGINS + column] for column in (_W, _Y, _P))
    totals[..., _Y] += w * dy
    totals[..., _P] += w * dp
    totals[..., _YY] += dy * (2 * y + w * dy)
    totals[..., _PP] += dp * (2 * p + w * dp)
    totals[..., _YP] += dy * p + dp * y + w * dy * dp
    return origins[0], totals


def _scores(totals: Array) -> tuple[Array, Array]:
    """Return (..., metric) scores, and their (..., metric, total) gradients."""
    means = totals / totals[..., _W, None]
    _, y, p, yy, pp, yp, bias, mae, mse = np.moveaxis(means, -1, 0)
    rmse, vy, vp = np.sqrt(mse), yy - y * y, pp - p * p
    # A map that is constant but for rounding has no correlation.
    scale = np.sqrt(np.where((vy > 1e-13 * yy) & (vp > 1e-13 * pp), vy * vp, np.nan))
    r = np.clip((yp - y * p) / scale, -1, 1)
    slopes = np.zeros((*r.shape, len(METRICS), _TOTALS))
    slopes[..., 0, _ERROR] = slopes[..., 1, _ABSOLUTE] = 1
    slopes[..., 2, _SQUARED] = np.where(rmse > 0, 0.5 / rmse, 0)
    by_moment = r * y / vy - p / scale, r * p / vp - y / scale, -r / vy / 2, -r / vp / 2, 1 / scale
    slopes[..., 3, _Y : _YP + 1] = np.stack(by_moment, -1)
    slopes[..., _W] = -np.einsum("...mt,...t->...m", slopes, means)
    return np.stack([bias, mae, rmse, r], -1), slopes / totals[..., _W, None, None]


def _with_differences(scores: Array) -> Array:
    """Append to (..., product, metric) scores each later product's difference from the first."""
    return np.concatenate([scores, scores[..., 1:, :] - scores[..., :1, :]], axis=-2)


def _replicates(totals: Array, design: Design, taken: Array) -> tuple[Array, Array]:
    """Return the scores and differences of some resamples, and their standard errors."""
    units, products = totals.shape[:2]
    strata = [slice(*ends) for ends in pairwise([*design.starts, units])]
    sums = np.array(
        [taken[:, rows] @ totals[rows].reshape(-1, products * _TOTALS) for rows in strata]
    )
    sums = sums.reshape(len(strata), len(taken), products, _TOTALS)
    # A stratum that was nearly all drawn varies less from sample to sample (Rao and Wu 1988).
    observed, shrink = np.add.reduceat(totals, design.starts), np.sqrt(1 - design.fractions)
    kept = np.tensordot(1 - shrink, observed, 1)
    scores, slopes = _scores(kept + np.tensordot(shrink, sums, 1))
    by_stratum = np.einsum("hbpt,bpmt->hbpm", sums, slopes)

    def covariance(i: int, j: int) -> Array:
        pairs = (
            design.factors[design.strata, None, None] * totals[:, i, :, None] * totals[:, j, None]
        )
        moments = (taken @ pairs.reshape(units, -1)).reshape(-1, _TOTALS, _TOTALS)
        within = np.einsum("bmt,bmt->bm", slopes[:, i] @ moments, slopes[:, j])
        between = by_stratum[:, :, i] * by_stratum[:, :, j]
        return within - np.tensordot(design.factors / design.counts, between, 1)

    own = [covariance(i, i) for i in range(products)]
    paired = [own[i] + own[0] - 2 * covariance(i, 0) for i in range(1, products)]
    return _with_differences(scores), np.sqrt(np.stack(own + paired, axis=1).clip(0))
