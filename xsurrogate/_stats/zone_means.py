"""The mean series of many pixels whose gaps differ."""

import numpy as np

from xsurrogate._core.arrays import Array

#: Added to the diagonal, so that a season that a pixel never has drops out.
_RIDGE = 1e-9


def climatology(batch: Array, seasons: Array, signals: Array) -> Array:
    """Return each pixel's climatology (its mean and seasonal cycle) at every step, gaps included.

    Without these, the mean of a zone would jump whenever a cloud hid its greener part. They are
    fitted together with the (step, term) `signals`, or a pixel that is seen mostly late in the
    record would take part of a change for its level.
    """
    columns = np.hstack([seasons, signals])
    columns = columns - np.nanmean(columns, axis=0)
    columns = np.nan_to_num(columns / np.maximum(np.sqrt(np.nansum(columns**2, axis=0)), 1e-300))
    design = np.column_stack([np.full(len(columns), len(columns) ** -0.5), columns])
    valid, terms, kept = ~np.isnan(batch), design.shape[1], 1 + seasons.shape[1]
    level = np.nanmean(batch, axis=1, keepdims=True)
    products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    grams = (valid @ products).reshape(-1, terms, terms) + np.diag([0] + [_RIDGE] * (terms - 1))
    fitted = np.linalg.solve(grams, (np.nan_to_num(batch - level) @ design)[..., None])[..., 0]
    return level + fitted[:, :kept] @ design[:, :kept].T


def zone_sums(batch: Array, usual: Array, weights: Array) -> Array:
    """Return (4, step) sums over some pixels of a zone, which add up over its parts."""
    seen, total = weights @ ~np.isnan(batch), np.full(batch.shape[1], weights.sum())
    return np.array([weights @ np.nan_to_num(batch - usual), seen, weights @ usual, total])


def mean_series(sums: Array) -> Array:
    """Return the mean anomaly of the observed pixels, plus the mean climatology of all pixels.

    Without gaps, that is the plain weighted mean. `sums` is (…, 4, step).
    """
    departures, seen, usual, total = np.moveaxis(sums, -2, 0)
    with np.errstate(invalid="ignore"):
        return departures / seen + usual / total
