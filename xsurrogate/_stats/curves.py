"""How a method's p-values are spread over many pairs, when pairs may share a map."""

import numpy as np

from xsurrogate._core.arrays import Array

ALPHAS = np.array([0.01, *np.arange(1, 21) / 20])
CONFIDENCE = 0.95


def calibration_curve(
    pvalues: Array, members: Array, resolution: float
) -> dict[str, Array | float]:
    """Return the rejection rate at `ALPHAS` with its band, and the Kolmogorov–Smirnov test.

    `members` holds the numbers of each pair's two maps. `resolution` is the step between
    possible p-values, which is no evidence of a fault; a level below it has no rate. NaN p-values
    are left out.
    """
    from scipy import stats

    tested = ~np.isnan(pvalues)
    pvalues, members, count = pvalues[tested], members[tested], int(tested.sum())
    rejected = pvalues[:, None] <= ALPHAS + 1e-12
    rate = rejected.mean(axis=0)
    effective = count / _variance_inflation(rejected - rate, members)
    quantile = stats.t.ppf((1 + CONFIDENCE) / 2, len(np.unique(members)) - 1)
    lower, upper = _wilson_interval(rate, effective, quantile)
    excess = np.arange(1, count + 1) / count - np.sort(pvalues)
    above, below = excess.max(), 1 / count - excess.min()
    distance = max(above, below - resolution)
    rate, lower, upper = np.where(resolution > ALPHAS + 1e-12, np.nan, [rate, lower, upper])
    return {
        "rejection_rate": rate,
        "rejection_lower": lower,
        "rejection_upper": upper,
        "ks_statistic": max(above, below),
        "ks_pvalue": stats.kstwo.sf(distance, max(round(effective.min()), 1)),
        "n_pairs": count,
        "effective_pairs": effective.min(),
    }


def _variance_inflation(residuals: Array, members: Array) -> Array:
    """Return the variance inflation of each column's mean, relative to independent pairs.

    Any two pairs that share a map may be correlated: the dyadic estimator of Aronow,
    Samii and Assenova (2015, Political Analysis 23: 564).
    """
    columns = np.column_stack([np.ones(len(residuals)), residuals])
    by_map = _squared_totals(members.ravel(), columns.repeat(2, axis=0))
    unordered = members.min(axis=1) * (members.max() + 1) + members.max(axis=1)
    linked = by_map - _squared_totals(unordered, columns)
    # Centring removes as much variance as the share of pairs of pairs that are linked.
    kept = max(1 - linked[0] / len(residuals) ** 2, 0.1) / max(1 - 1 / len(residuals), 0.1)
    independent = (residuals**2).sum(axis=0)
    varies = independent > 0
    inflation = np.maximum(linked[1:] / np.where(varies, independent, 1) / kept, 1)
    return np.where(varies, inflation, inflation.max())


def _squared_totals(labels: Array, columns: Array) -> Array:
    totals = np.zeros((len(labels), columns.shape[1]))
    np.add.at(totals, np.unique(labels, return_inverse=True)[1], columns)
    return (totals**2).sum(axis=0)


def _wilson_interval(rate: Array, count: Array, quantile: float) -> tuple[Array, Array]:
    pull = quantile**2 / count
    centre = (rate + pull / 2) / (1 + pull)
    half = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4) / (1 + pull)
    return np.clip(centre - half, 0, rate), np.clip(centre + half, rate, 1)
