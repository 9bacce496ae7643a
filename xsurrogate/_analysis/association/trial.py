"""Testing one pair of maps against the surrogates of any null model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from xsurrogate._analysis.common.metadata import options_of
from xsurrogate._analysis.common.shared_draws import shared_sampler
from xsurrogate._core.arrays import Array
from xsurrogate._core.seeds import Stream, branch
from xsurrogate._spatial.sentinels import warn_from_task
from xsurrogate._stats.batch import Batch
from xsurrogate._stats.level_warnings import (
    if_banded,
    if_narrow_and_very_smooth,
    if_no_draw_differs,
    if_patchy_table,
    if_rare_presence,
    if_skewed,
    if_smooth,
    if_streaked,
)
from xsurrogate._stats.method import Method, Outcome, Pair, Settings, summarise_null
from xsurrogate._stats.pvalues import combine_sides, monte_carlo_pvalue, rank_draws, stopping_point
from xsurrogate._stats.scored_pair import ScoredPair
from xsurrogate._stats.statistics import Pearson, Spearman
from xsurrogate.nulls import NullModel
from xsurrogate.nulls._batches import batches, draw_checked

_SHORTCUT_BATCH_CELLS = 2**21
_MOST_BATCH_DRAWS = 20_000
_SECOND_MAP_BRANCH = 1_000_003
#: With early stopping, the rule is checked after this many draws, and then every 25% more.
_FIRST_CHECK = 32


@dataclass(frozen=True)
class SurrogateTest(Method):
    """Ranks the observed statistic among those of a null model's surrogates."""

    family = "surrogates"
    null: NullModel

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.null.name

    @property
    def keeps_gaps(self) -> bool:  # type: ignore[override]
        return not self.null.moves_gaps

    @property
    def studentize(self) -> bool:  # type: ignore[override]
        return self.null.studentize

    @property
    def variables(self) -> dict[str, str]:
        flag = self.null.flag
        return {} if flag is None else {f"n_{flag[0]}": f"draws for which {flag[1]}"}

    @property
    def options(self) -> dict[str, Any]:
        return options_of(self.null)

    def check(self, settings: Settings) -> None:
        statistic = settings.statistic
        nominal = {"self": statistic.x_nominal, "other": statistic.y_nominal}
        draws_classes = nominal.get(settings.randomize, any(nominal.values()))
        if draws_classes and statistic.needs_classes and not self.null.keeps_values(True):
            raise ValueError(
                f"{statistic.name} needs surrogates that are maps of classes, and {self.name} "
                "with these options draws quantities. Use dtcwt_synth on rasters or floating_grid "
                "on points, set keep_values=True for two classes, or randomise a map of quantities."
            )
        if (settings.by_scale or settings.match_scales) and not self.keeps_gaps:
            raise ValueError(
                f"by_scale and match_scales need surrogates without a seam, and {self.name} makes "
                "one. Use dtcwt_synth, cosine_flip or msr."
            )

    def nanoseconds_per_cell(self, settings: Settings) -> float:
        drawing = self.null.cost * (1 + (settings.randomize == "both"))
        scoring = 15 * (settings.by_scale or settings.match_scales) + 8 * settings.studentize
        draws = min(settings.n, 10 * settings.n**0.4) if settings.early_stop else settings.n
        return (drawing + scoring) * draws * len(settings.randomised)

    def warning(self, pair: Pair, settings: Settings) -> str | None:
        x, y = pair.complete
        drawn = y if settings.randomize == "other" else x
        message = self.null.caution(x, y)
        keeps_values = self.null.keeps_values(drawn.nominal or drawn.is_binary)
        if not (message or keeps_values or settings.studentize):
            message = if_skewed(x, y, settings.statistic, self.name)
        if not message and pair.given and isinstance(settings.statistic, Spearman):
            fault = "Ranking bends a straight response, which leaves part of given= in both maps"
            message = if_smooth(x, y, fault, "Use statistic='pearson', after any transform.")
        if not (message or settings.match_scales or settings.by_scale or settings.studentize):
            message = if_narrow_and_very_smooth(x, y, self.name)
        if not message and settings.by_scale:
            remedy = "Drop by_scale=True, or use method='prewhiten' for the finest scales."
            message = if_banded(x, y, "the p-values by scale are", remedy)
        if not message and settings.studentize:
            message = if_streaked(x, y, self.name)
        message = message or if_rare_presence(x, y, settings.statistic, self.name)
        both = settings.randomize == "both"
        return message or if_patchy_table(x, y, settings.statistic, both, self.name)

    def test(self, pair: Pair, settings: Settings, stream: Stream) -> Outcome:
        return Trial(pair, self, settings).run(stream)

    def takes_batches(self, settings: Settings) -> bool:
        plain = Settings(Pearson(), settings.alternative, settings.n, settings.randomize)
        is_plain = replace(settings, keep_null=False) == plain and settings.n <= _MOST_BATCH_DRAWS
        return is_plain and settings.randomize in ("self", "other") and self.null.correlates_batches

    def test_batch(self, batch: Batch, settings: Settings) -> Outcome:
        maps = (batch.xs, batch.ys) if settings.randomize == "self" else (batch.ys, batch.xs)
        null = self.null.correlate_batch(*maps, batch.seeds(settings.n))
        return batch.observed(settings.alternative) | {
            "pvalue": monte_carlo_pvalue(batch.r, null.T, settings.alternative),
            "null_distribution": null,
            "null_mean": null.mean(axis=1),
            "null_std": null.std(axis=1),
            "n_draws": np.full(len(null), settings.n),
        }


class Trial:
    """One pair, prepared. Its draws can be scored in any number of parts, anywhere."""

    def __init__(
        self,
        pair: Pair,
        method: SurrogateTest,
        settings: Settings,
        scored: ScoredPair | None = None,
    ) -> None:
        self.method = method
        self.scored = scored or ScoredPair.of(pair, settings, method.null.moves_gaps)
        self.randomisations = [
            _Randomisation(self.scored, method.null, settings, side) for side in settings.randomised
        ]

    def run(self, stream: Stream) -> Outcome:
        """Return the outcome, making all the draws here."""
        return self.combine([side.run(stream) for side in self.randomisations])

    def score(self, seeds: Array) -> list[Array]:
        """Return a row for each draw of each randomisation: its scores, and last its flag."""
        return [side.score(seeds) for side in self.randomisations]

    def is_settled(self, parts: list[Sequence[Array]]) -> bool:
        """Say whether the first parts that `score` gave are enough to stop early."""
        return all(map(len, self._needed(parts)))

    def conclude(self, parts: list[Sequence[Array]]) -> Outcome:
        """Return the outcome from the parts that `score` gave, in order."""
        return self.combine(self._needed(parts))

    def _needed(self, parts: list[Sequence[Array]]) -> list[Array]:
        each = map(np.concatenate, zip(*parts, strict=True))
        return [side.needed(rows) for side, rows in zip(self.randomisations, each, strict=True)]

    def combine(self, draws: list[Array]) -> Outcome:
        """Return the outcome from all the draws of each randomisation."""
        ranked = [side.rank(rows) for side, rows in zip(self.randomisations, draws, strict=True)]
        tables, pvalues, flagged = zip(*ranked, strict=True)
        x, y = self.scored.fields
        if message := if_no_draw_differs(
            tables[0][:, 0], x, y, self.randomisations[0].settings.statistic
        ):
            warn_from_task(message)
        pvalue, *details = combine_sides(pvalues, self.randomisations[0].settings.smallest_pvalue)
        if len(self.randomisations) > 1 and len(details) > 1:
            # The two sides may peak at different octaves, so take the best combined octave.
            pvalue = np.fmin.reduce(details)
        return (
            {"statistic": tables[0][0, 0]}
            | self.scored.outcome
            | summarise_null(tables[0][1:, 0])
            | self.scored.scoring.describe(list(tables), np.array(details))
            | dict.fromkeys(self.method.variables, flagged[0])
            | {"pvalue": pvalue}
        )


class _Randomisation:
    """The draws that replace one map of a pair, or both maps at once."""

    def __init__(self, scored: ScoredPair, null: NullModel, settings: Settings, side: str) -> None:
        self.scored, self.settings, self.fields = scored, settings, scored.fields
        first, second = self.fields
        self.samplers = [
            shared_sampler(null, first, 0) if side in ("self", "both") else None,
            shared_sampler(null, second, 1) if side in ("other", "both") else None,
        ]

    def run(self, stream: Stream) -> Array:
        """Return the rows of all draws, or of enough to stop early."""
        parts: list[Array] = []
        for start, stop in pairwise([0, *self._checks()]):
            parts.append(self.score(stream.seeds(start, stop)))
            if self._is_enough(rows := np.vstack(parts)):
                break
        return rows

    def needed(self, rows: Array) -> Array:
        """Return as many of the first rows as `run` would draw; none if that would be more."""
        reached = (drawn for drawn in self._checks() if drawn <= len(rows))
        return rows[: next((drawn for drawn in reached if self._is_enough(rows[:drawn])), 0)]

    def _checks(self) -> Iterator[int]:
        drawn = _FIRST_CHECK
        while self.settings.early_stop and drawn < self.settings.n:
            yield drawn
            drawn += max(_FIRST_CHECK, drawn // 64 * 16)
        yield self.settings.n

    def _is_enough(self, rows: Array) -> bool:
        return len(rows) == self.settings.n or bool(self._stopping_point(self._table(rows)))

    def score(self, seeds: Array) -> Array:
        """Return a row for each draw: its scores, and last its flag."""
        cells = self.fields[0].values.size
        if shortcut := self._shortcut():
            # A correlator stores no surrogates, so even large maps can be batched.
            size = min(cells, _SHORTCUT_BATCH_CELLS // 64)
            parts = [shortcut(batch) for batch in batches(seeds, size, _SHORTCUT_BATCH_CELLS)]
        else:
            parts = [self._score_maps(batch) for batch in batches(seeds, cells)]
        return np.vstack([np.column_stack(part) for part in parts])

    def rank(self, rows: Array) -> tuple[Array, Array, int]:
        """Return the table of the draws that count, its p-values, and how many are flagged.

        The first p-value is the test's. One follows for each observed value that is ranked.
        """
        table = self._table(rows)
        pvalues, drawn = rank_draws(*self._ranked(table), self.settings.early_stop)
        stop = int(drawn) or len(rows)
        return table[: stop + 1], pvalues, int(rows[:stop, -1].sum())

    def _shortcut(self) -> Any:
        first, second = self.samplers
        if not self.scored.scoring.is_plain_pearson or (first and second):
            return None
        sampler, fixed = (first, self.fields[1]) if first else (second, self.fields[0])
        return sampler and sampler.correlator(fixed.data)

    def _score_maps(self, seeds: Array) -> tuple[Array, Array]:
        sides, flags = [], np.zeros(len(seeds), bool)
        for field, sampler in zip(self.fields, self.samplers, strict=True):
            maps = field.values[None]
            if sampler is not None:
                maps, flagged = draw_checked(sampler, seeds, field)
                flags |= flagged
                seeds = branch(seeds, _SECOND_MAP_BRANCH)
            sides.append(maps)
        return self.scored.scores(*sides), flags

    def _table(self, rows: Array) -> Array:
        return np.vstack([self.scored.observed, rows[:, :-1]])

    def _ranked(self, table: Array) -> tuple[Array, Array, str]:
        return self.scored.scoring.ranked(table, self.settings.alternative)

    def _stopping_point(self, table: Array) -> Array:
        observed, null, alternative = self._ranked(table)
        return stopping_point(np.fmax.reduce(observed), null, alternative)
