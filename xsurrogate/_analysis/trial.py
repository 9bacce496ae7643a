"""Testing one pair of maps against the surrogates of any null model."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsurrogate._analysis.metadata import options_of
from xsurrogate._kernels.arrays import Array
from xsurrogate._kernels.field import Field
from xsurrogate._kernels.random import Stream, branch
from xsurrogate._stats.method import Method, Outcome, Pair, Settings, observe, summarise_null
from xsurrogate._stats.pvalues import monte_carlo_pvalue
from xsurrogate._stats.smoothness import neighbour_correlation
from xsurrogate._stats.statistics import Pearson
from xsurrogate.nulls import NullModel, Sampler

#: A batch of float64 maps this size stays in cache.
_BATCH_CELLS = 2**16
_SHORTCUT_BATCH_CELLS = 2**21
_SECOND_MAP_BRANCH = 1_000_003


def batches(seeds: Array, cells: int, batch_cells: int = _BATCH_CELLS) -> Iterator[Array]:
    """Split seeds so that a batch of maps has a bounded size, however many are drawn."""
    size = max(batch_cells // cells, 1)
    if cells <= batch_cells // 4:
        # Small maps are synthesised sixteen at a time.
        size = min(max(size // 16, 1) * 16, 4096)
    return (seeds[start : start + size] for start in range(0, len(seeds), size))


def draw_checked(sampler: Sampler, seeds: Array, field: Field) -> tuple[Array, Array]:
    """Return surrogates and their flags, refusing a model that returns another shape."""
    maps, flags = sampler.draw_flagged(seeds)
    if maps.shape != (len(seeds), *field.values.shape):
        raise ValueError(
            f"draw(seeds) must return one map a seed, of shape "
            f"{(len(seeds), *field.values.shape)} here, but it returned {maps.shape}."
        )
    return maps, flags


@dataclass(frozen=True)
class SurrogateTest(Method):
    """Ranks the observed statistic among those of a null model's surrogates."""

    null: NullModel

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.null.name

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
                "with these options draws quantities. Use dtcwt_synth, set keep_values=True for "
                "a map of two classes, or randomise a map of quantities."
            )

    def nanoseconds_per_cell(self, settings: Settings) -> float:
        return self.null.cost * settings.n * (1 + (settings.randomize == "both"))

    def caution(self, pair: Pair) -> str | None:
        if self.null.caution((1.0, 1.0)) is None:
            return None
        x, y = map(neighbour_correlation, pair.complete)
        return self.null.caution((x, y))

    def test(self, pair: Pair, settings: Settings, stream: Stream) -> Outcome:
        trial = Trial(pair, self, settings)
        return trial.conclude([trial.score(stream.seeds(0, settings.n))])


class Trial:
    """One pair, prepared. Its draws can be scored in any number of parts, anywhere."""

    def __init__(self, pair: Pair, method: SurrogateTest, settings: Settings) -> None:
        null = method.null
        self.method, self.settings = method, settings
        self.outcome = observe(pair, settings)
        # Gaps that travel are best left where they are: masking first would only add more.
        self.fields = settings.statistic.recode(
            *((pair.x, pair.y) if null.moves_gaps else pair.complete)
        )
        self.samplers = [
            null.prepare(field) if settings.randomize in (side, "both") else None
            for field, side in zip(self.fields, ("self", "other"), strict=True)
        ]

    def score(self, seeds: Array) -> tuple[Array, Array]:
        """Return the statistic of each draw, and its flag."""
        cells = self.fields[0].values.size
        if shortcut := self._shortcut():
            parts = [shortcut(batch) for batch in batches(seeds, cells, _SHORTCUT_BATCH_CELLS)]
        else:
            parts = [self._score_maps(batch) for batch in batches(seeds, cells)]
        scores, flags = map(np.concatenate, zip(*parts, strict=True))
        return scores, flags

    def _shortcut(self) -> Any:
        first, second = self.samplers
        if type(self.settings.statistic) is not Pearson or (first and second):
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
            moving = self.method.null.moves_gaps
            sides.append(maps.reshape(len(maps), -1) if moving else field.gather(maps))
        return self.settings.statistic.measure(*sides), flags

    def conclude(self, parts: list[tuple[Array, Array]]) -> Outcome:
        """Return the outcome from the scores of all draws, in order."""
        null, flags = map(np.concatenate, zip(*parts, strict=True))
        outcome = self.outcome | summarise_null(null)
        pvalue = monte_carlo_pvalue(outcome["statistic"], null, self.settings.alternative)
        return outcome | {"pvalue": pvalue} | dict.fromkeys(self.method.variables, flags.sum())
