"""Random shifts that do not wrap (Mrkvička, Dvořák, González and Mateu 2021)."""

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Geometry, Lattice
from xsurrogate._core.seeds import Stream
from xsurrogate._kernels.random import permutations
from xsurrogate._stats.method import Method, Outcome, Pair, Settings, observe, summarise_null
from xsurrogate._stats.pvalues import USUAL_LEVEL, monte_carlo_pvalue, smallest_pvalue


class OverlapShift(Method):
    """Shift one map against the other, and measure the statistic where they still overlap.

    A smaller overlap makes the statistic vary more, so its deviation is scaled back by the
    square root of the overlap's share. Each shift is used once, so a small map may give
    fewer than `n` draws. (Spatial Statistics 42: 100430.)
    """

    name = family = "overlap_shift"
    supports = ("lattice", "transect")

    def nanoseconds_per_cell(self, settings: Settings) -> float:
        return 5 * settings.n

    def warning(self, pair: Pair, settings: Settings) -> str | None:
        # Only small or thin maps have few shifts, and listing those of a large one takes time.
        if min(pair.x.values.shape) > 12 or pair.x.values.size > 10_000:
            return None
        count = len(_shifts(pair.x.geometry))
        if count >= settings.n or smallest_pvalue(count, settings.alternative) <= USUAL_LEVEL:
            return None
        return (
            f"overlap_shift finds only {count} shifts in a map this small or thin, so its p-value "
            f"cannot reach {USUAL_LEVEL}. Use a larger window, or another method."
        )

    def test(self, pair: Pair, settings: Settings, stream: Stream) -> Outcome:
        outcome, statistic = observe(pair, settings), settings.statistic
        x, y = (field.values for field in statistic.recode(pair.x, pair.y))
        shifts = _shifts(pair.x.geometry)
        shifts = shifts[permutations(stream.seeds(0, 1), len(shifts))[0, : settings.n]]
        values, shares = np.empty((2, len(shifts)))
        for draw, shift in enumerate(shifts.tolist()):
            first, second = (
                x[_part(shift, x.shape, 1)].ravel(),
                y[_part(shift, x.shape, -1)].ravel(),
            )
            values[draw] = statistic.measure(first[None], second[None])[0]
            shares[draw] = np.count_nonzero(~np.isnan(first + second))
        shares /= np.count_nonzero(pair.valid)
        if statistic.grows_with_cells:
            values /= np.where(shares > 0, shares, np.nan)
        centre = np.nanmean([outcome["statistic"], *values])
        null = centre + (values - centre) * np.sqrt(shares)
        pvalue = monte_carlo_pvalue(outcome["statistic"], null, settings.alternative)
        return outcome | summarise_null(null) | {"pvalue": pvalue}


def _shifts(lattice: Geometry) -> Array:
    """Return every non-zero shift, out to half the shorter side on the ground."""
    assert isinstance(lattice, Lattice)
    shape = np.array(lattice.shape)
    radius = (shape * lattice.spacing)[shape > 1].min() / 2 * (1 + 1e-9)
    offsets = np.indices(shape // 2 * 2 + 1).reshape(len(shape), -1).T - shape // 2
    lengths = lattice.offset_distances(*offsets.T)
    return offsets[(lengths > 0) & (lengths <= radius)]


def _part(shift: list[int], shape: tuple[int, ...], sign: int) -> tuple[slice, ...]:
    return tuple(
        slice(max(sign * step, 0), side + min(sign * step, 0))
        for step, side in zip(shift, shape, strict=True)
    )
