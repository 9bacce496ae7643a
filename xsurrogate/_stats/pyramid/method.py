"""The pyramid test, as a method."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from xsurrogate._core.seeds import Stream
from xsurrogate._stats.batch import Batch
from xsurrogate._stats.method import Method, Outcome, Pair, Settings
from xsurrogate._stats.pyramid.inference import compute_pvalues
from xsurrogate._stats.pyramid.moments import Moments
from xsurrogate._stats.pyramid.reading import MomentReader
from xsurrogate._stats.pyramid.statistics import compare, randomised
from xsurrogate._stats.statistics import AUC, IntraClass, Pearson


class PyramidTest(Method):
    """The default test of association, drawing the terms of r instead of whole maps.

    Each map is reduced to its moments in 64 blocks. A surrogate keeps the map's energy in each term
    and the Gaussian model that best fits its broad terms. Up to a sign, it keeps the overall slope
    and each block's residuals from its plane. The null hypothesis is that the two maps are
    independent. The method is this package's own; docs/methods.md describes it.
    """

    name = family = "pyramid"
    studentize = keeps_gaps = batches_have_gaps = reads_pieces = True
    gain_from_batches = 1

    def check(self, settings: Settings) -> None:
        statistic = settings.statistic
        if not isinstance(statistic, Pearson | IntraClass | AUC):
            raise ValueError(
                f"pyramid draws the terms of a correlation, and the statistic {statistic.name!r} "
                "has none. Use 'pearson', 'spearman', 'icc' or 'auc', or method='dtcwt_synth'."
            )
        asked = {
            "studentize=False": not settings.studentize,
            "randomize='both'": settings.randomize == "both",
        }
        for option in filter(asked.get, asked):
            raise ValueError(
                f"pyramid ranks studentised scores, and randomises one map at a time. Drop "
                f"{option}, or use method='dtcwt_synth'."
            )
        nominal = (statistic.x_nominal, statistic.y_nominal)
        if statistic.needs_classes and any(nominal[i] for i in randomised(settings)):
            raise ValueError(
                f"{statistic.name} needs surrogates that are maps of classes, and pyramid draws "
                "quantities. Drop randomize=, or use method='dtcwt_synth'."
            )

    def seconds(self, cells: int, settings: Settings) -> float:
        draws = min(settings.n, 20 * settings.n**0.4) if settings.early_stop else settings.n
        is_plain = self.takes_batches(settings)
        per_cell = 8e-9 + 1e-7 * settings.statistic.uses_ranks + 5e-8 * settings.by_scale
        return (2e-4 + 3e-7 * draws * len(settings.randomised)) * (
            1 if is_plain else 5
        ) + per_cell * cells

    def test(self, pair: Pair, settings: Settings, stream: Stream) -> Outcome:
        if settings.by_scale and pair.x.geometry.kind == "points":
            raise ValueError(
                "pyramid takes by_scale= on rasters alone. For points, use method='msr'."
            )
        variables = reader_for([field.nominal for field in pair.fields], settings).whole(
            pair.fields
        )
        return compare(variables, settings, stream.seeds(0, 1))

    def takes_batches(self, settings: Settings) -> bool:
        statistic = settings.statistic
        further = settings.partial or settings.weighted or settings.by_scale
        return not (further or statistic.x_nominal or statistic.y_nominal)

    def test_batch(self, batch: Batch, settings: Settings) -> Outcome:
        outcome, seeds = batch.observed(settings.alternative), batch.seeds(1)[:, 0]
        for units, moments in Moments.of_rasters(np.array([batch.xs, batch.ys]), batch.counts):
            for name, values in compute_pvalues(
                moments, settings, seeds[units], randomised(settings)
            ).items():
                if name not in outcome:
                    outcome[name] = np.empty((len(seeds), *values.shape[1:]))
                outcome[name][units] = values
        return outcome


def reader_for(nominal: Sequence[bool], settings: Settings) -> MomentReader:
    """Return the reader for a test's layers. `nominal` says which of them hold classes."""
    maps = tuple(nominal[: len(nominal) - settings.weighted])
    return MomentReader(maps, settings.statistic.uses_ranks, settings.weighted, settings.by_scale)


def pyramid_cost(settings: Settings) -> Callable[[int], float] | None:
    """Return the seconds that the pyramid would take on so many cells, if it has such a test."""
    try:
        PyramidTest().check(settings)
    except ValueError:
        return None
    return partial(PyramidTest().seconds, settings=settings)
