"""Testing one pair of maps against the surrogates of any null model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xsurrogate._analysis.batching import batches, draw_checked
from xsurrogate._analysis.metadata import options_of
from xsurrogate._kernels.arrays import Array
from xsurrogate._kernels.random import Stream, branch
from xsurrogate._stats.cautions import (
    if_narrow_and_very_smooth,
    if_patchy_table,
    if_skewed,
    if_smooth,
)
from xsurrogate._stats.comparison import Comparison
from xsurrogate._stats.method import (
    Method,
    Outcome,
    Pair,
    Settings,
    UntestableError,
    summarise_null,
)
from xsurrogate._stats.pvalues import (
    monte_carlo_pvalue,
    sequential_pvalue,
    standardise_family,
    stopping_point,
)
from xsurrogate._stats.statistics import Spearman
from xsurrogate.nulls import NullModel

_SHORTCUT_BATCH_CELLS = 2**21
_SECOND_MAP_BRANCH = 1_000_003
#: With early stopping, the first look is after this many draws, and later ones a quarter apart.
_FIRST_LOOK = 32

SCALE_VARIABLES = {
    "scale_statistic": "correlation within the octave",
    "scale_pvalue": "p-value of the octave, adjusted for the number of octaves",
    "scale_null_std": "standard deviation of the octave's null distribution",
}


@dataclass(frozen=True)
class SurrogateTest(Method):
    """Ranks the observed statistic among those of a null model's surrogates."""

    null: NullModel

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.null.name

    @property
    def keeps_gaps(self) -> bool:  # type: ignore[override]
        return not self.null.moves_gaps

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
        draws = min(settings.n, 10 * settings.n**0.4) if settings.early_stop else settings.n
        return (drawing + 15 * (settings.by_scale or settings.match_scales)) * draws

    def caution(self, pair: Pair, settings: Settings) -> str | None:
        x, y = pair.complete
        drawn = y if settings.randomize == "other" else x
        message = self.null.caution(x, y)
        if not (message or self.null.keeps_values(drawn.nominal or drawn.is_binary)):
            message = if_skewed(x, y, settings.statistic, self.name)
        if not message and pair.given and isinstance(settings.statistic, Spearman):
            fault = "Ranking bends a straight response, which leaves part of given= in both maps"
            message = if_smooth(x, y, fault, "Use statistic='pearson', after any transform.")
        if not (message or settings.match_scales or settings.by_scale):
            message = if_narrow_and_very_smooth(x, y, self.name)
        both = settings.randomize == "both"
        return message or if_patchy_table(x, y, settings.statistic, both, self.name)

    def test(self, pair: Pair, settings: Settings, stream: Stream) -> Outcome:
        trial = Trial(pair, self, settings)
        if not settings.early_stop:
            return trial.conclude([trial.score(stream.seeds(0, settings.n))])
        parts, drawn = [], 0
        while drawn < settings.n:
            more = min(max(_FIRST_LOOK, drawn // 64 * 16), settings.n - drawn)
            parts.append(trial.score(stream.seeds(drawn, drawn + more)))
            drawn += more
            if trial.stopping_point(np.concatenate([scores for scores, _ in parts])):
                break
        return trial.conclude(parts)


class Trial:
    """One pair, prepared. Its draws can be scored in any number of parts, anywhere."""

    def __init__(self, pair: Pair, method: SurrogateTest, settings: Settings) -> None:
        null = method.null
        self.method, self.settings = method, settings
        self.comparison = Comparison(pair, settings, null.moves_gaps)
        self.fields = self.comparison.fields
        self.samplers = [
            null.prepare(field) if settings.randomize in (side, "both") else None
            for field, side in zip(self.fields, ("self", "other"), strict=True)
        ]

    def score(self, seeds: Array) -> tuple[Array, Array]:
        """Return a row of scores for each draw, as `Comparison.scores` does, and its flag."""
        cells = self.fields[0].values.size
        if shortcut := self._shortcut():
            # A shortcut keeps no maps, so large ones too can go many at a time.
            size = min(cells, _SHORTCUT_BATCH_CELLS // 64)
            parts = [shortcut(batch) for batch in batches(seeds, size, _SHORTCUT_BATCH_CELLS)]
        else:
            parts = [self._score_maps(batch) for batch in batches(seeds, cells)]
        scores, flags = map(np.concatenate, zip(*parts, strict=True))
        return scores.reshape(len(seeds), -1), flags

    def _shortcut(self) -> Any:
        first, second = self.samplers
        if not self.comparison.is_plain_pearson or (first and second):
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
        return self.comparison.scores(*sides), flags

    def _ranked(self, scores: Array) -> tuple[Array, Array, str]:
        """Return the observed values, the draws that they are ranked among, and which way."""
        observed, alternative = self.comparison.observed, self.settings.alternative
        if self.settings.by_scale:
            return *standardise_family(observed[1:], scores[:, 1:], alternative), "greater"
        return observed, scores[:, 0], alternative

    def stopping_point(self, scores: Array) -> int | None:
        """Return after how many of these draws the test could have stopped, if it could."""
        observed, null, alternative = self._ranked(scores)
        return stopping_point(np.fmax.reduce(observed), null, alternative)

    def conclude(self, parts: list[tuple[Array, Array]]) -> Outcome:
        """Return the outcome from the scores of all draws, in order."""
        scores, flags = map(np.concatenate, zip(*parts, strict=True))
        stop = self.stopping_point(scores) if self.settings.early_stop else None
        outcome = self.comparison.outcome | summarise_null(scores[:stop, 0])
        observed, null, alternative = self._ranked(scores)
        pvalues = monte_carlo_pvalue(observed, null[:stop, None], alternative)
        outcome["pvalue"] = (
            sequential_pvalue(null[:stop], alternative) if stop else np.fmin.reduce(pvalues)
        )
        if np.isnan(outcome["pvalue"]):
            raise UntestableError("The maps vary in no common octave. Drop by_scale=.")
        if self.settings.by_scale:
            spread = np.ma.masked_invalid(scores[:, 1:]).std(axis=0).filled(np.nan)
            by_octave = (self.comparison.observed[1:], pvalues, spread)
            outcome |= dict(zip(SCALE_VARIABLES, by_octave, strict=True))
        return outcome | dict.fromkeys(self.method.variables, flags[:stop].sum())
