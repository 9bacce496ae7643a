"""Describing tests of association: of whole maps, windows, zones or series, and their octaves."""

from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from math import ceil, floor, log10

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._core.arrays import Array
from xsurrogate._report import along_time, phrases, setting, wording
from xsurrogate._report.chance import chance_range, is_correlation, octave_ranges, possible_values
from xsurrogate._report.description import Caveat, Criterion, Description, TextTable
from xsurrogate._report.sources import method_phrase
from xsurrogate._stats.pvalues import smallest_pvalue
from xsurrogate._stats.pyramid.reading import MOST_SPARSE_CELLS
from xsurrogate._stats.statistics import AUC

_SCALE = "scale"
_MOST_LAYERS = 12
_MODEL_SCORES = {"statistic": ("R²", "null_mean"), "held_out_r": ("r", "null_held_out_r")}


class Tests(Description):
    """A result of `association_test`."""

    required: Collection[str] = ("pvalue", "status")
    name = "statistic"
    extras: Sequence[str] = (
        "uncalibrated_pvalue",
        "lag",
        "plain_statistic",
        "effective_n",
        "cluster",
        "cluster_pvalue",
    )

    def __init__(self, result: xr.Dataset, criterion: Criterion) -> None:
        super().__init__(result, criterion)
        # By scale, the sign of the whole maps' correlation is not what was tested.
        is_unsigned = self.name == Tests.name and self.attrs.get("by_scale")
        if is_unsigned or not all(is_correlation(str(name)) for name in np.ravel(self.quantity)):
            self.signs = ()

    @property
    def quantity(self) -> str | xr.DataArray:
        named = self.result.coords.get("statistic_name")
        return super().quantity if named is None else named

    @property
    def centre(self) -> float | None:
        if np.all(self.quantity == AUC.label):
            return 0.5
        return 0 if self.signs or self.attrs.get("by_scale") or (self.estimate < 0).any() else None

    @property
    def least_pvalue(self) -> float | xr.DataArray:
        if not (n := int(self.attrs["n"])):
            return 0
        if self.attrs.get("by_scale") or np.size(self.attrs.get("lags", 0)) > 1:
            # The largest of several octaves or lags is ranked in one tail.
            return smallest_pvalue(n, "greater")
        tails = xr.DataArray(self.result.get("alternative", self.attrs["alternative"]))
        return tails.copy(data=np.vectorize(smallest_pvalue)(n, tails.values))

    def chance(self) -> Array | None:
        if "placebo_rate" in self.result:
            # The draws no longer say what is significant.
            return None
        order = self.result.transpose(*self.estimate.dims, ...)
        return chance_range(order, self.criterion.alpha)

    @property
    def octaves(self) -> "OctaveTests | None":
        """The correlations within each octave, if the test was by scale."""
        return OctaveTests(self.result, self._asked) if _SCALE in self.result.dims else None

    def _names(self, spelt: Callable[[object], str]) -> tuple[str, str, str]:
        first, second = (self.attrs.get(side, f"the {side} map") for side in ("first", "second"))
        if "statistic_name" in self.result.coords and PREDICTOR in self.result.coords:
            chosen = self.result[PREDICTOR]
            second = "each predictor alone" if chosen.ndim else chosen.item()
        given = f", given {spelt(self.attrs['given'])}" if "given" in self.attrs else ""
        return spelt(first), spelt(second), given

    @property
    def topic(self) -> str:
        along = f", along {self.attrs['along']}" if "along" in self.attrs else ""
        return "{} against {}{}".format(*self._names(str)) + along

    @property
    def subject(self) -> str:
        first, second, given = self._names(wording.brief)
        second = "a joint model" if self.attrs.get("joint") else second
        along = " through time" * ("along" in self.attrs)
        along += " at any scale" * bool(self.octaves and self.estimate.size > 1)
        return f"the association of {first} with {second}{along}{given}{',' * bool(given)}"

    @property
    def method(self) -> str:
        placebo = " and a placebo" * ("placebo_rate" in self.result)
        return method_phrase(self.result, bool(self.attrs.get("studentize"))) + placebo

    @property
    def answer(self) -> str:
        if self.estimate.size > 1 or (clearest := self._clearest_octave()) is None:
            return super().answer
        return f"{clearest}; all scales together, {phrases.certainty(self, self.rows()[0])}"

    def _clearest_octave(self) -> str | None:
        """Return what was tested by scale. The whole maps' r may even have the other sign."""
        if (octaves := self.octaves) is None or not octaves.has_tests:
            return None
        (row,) = octaves.rows(octaves.clearest()[:1])
        return f"r = {wording.number(row.estimate)} in the clearest octave, {row.label}"

    def findings(self) -> Iterator[str]:
        if self.estimate.size > 1 or not self.is_made.any():
            yield from along_time.with_field(self, super().findings())
            return
        (row,) = self.rows()
        if clearest := self._clearest_octave():
            sure = f"all scales together {phrases.certainty(self, row)}"
            yield f"{self.subject} was {phrases.verdict(row)} ({clearest}; {sure})"
            return
        further = self._by_chance() if self.attrs.get("joint") else self._needed()
        if "lag" in self.result:
            further = f" at a lag of {wording.counted(int(self.result['lag'].item()), 'steps')}"
        yield from (finding + end for end in (further, "") for finding in phrases.findings(self))

    def _by_chance(self) -> str:
        return f", where chance gives {wording.number(self.result['null_mean'].item())}"

    def _needed(self) -> str:
        """Return a clause on the value that one test with a large p-value would have needed."""
        if (chance := self.chance()) is None:
            return ""
        (row,), (low, high) = self.rows(), chance.ravel()
        is_missed = row.pvalue > self.criterion.alpha >= row.least
        if not (is_missed and low <= row.estimate <= high):
            return ""
        least, greatest = possible_values(row.quantity)
        # A share of variance is never tested for being small.
        least = max(least, 0) if least == -1 and not self.signs else least
        sides = [f"below about {_rough(low, floor)}"] if low > least else []
        sides += [f"above about {_rough(high, ceil)}"] if high < greatest else []
        needed = f"a value {' or '.join(sides)}" if sides else "a nearly perfect relation"
        return f", and would have needed {needed}"

    def tables(self) -> Iterator[TextTable]:
        if self.estimate.size > 1 or (octaves := self.octaves) is None:
            yield from super().tables()
        else:
            header, rows, _ = phrases.estimate_table(octaves)
            yield TextTable(header, rows, "Each octave, with p adjusted for their number:")

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        for label, one in self.layers(_MOST_LAYERS) if "placebo_rate" in self.result else ():
            yield "Placebo", f"{label}: {one._placebo()}" if label else one._placebo()
        if (
            self.attrs.get("ranks") == "histogram"
            and self.result["n_valid"].max() > MOST_SPARSE_CELLS
        ):
            yield "Ranks", "from a fine histogram"
        if "plain_statistic" in self.result and self.is_made.any():
            plain = np.median(self.values("plain_statistic")[self.is_made])
            middle = "a median of " * (self.estimate.size > 1)
            yield "Not tested", f"{middle}plain r = {wording.number(plain)}"
        yield from along_time.facts(self)

    def _placebo(self) -> str:
        rate, pairs = (self.result[f"placebo_{name}"].item() for name in ("rate", "pairs"))
        if not pairs:
            return "too few windows for shams"
        found = (
            "No rate at 5%, for want of draws, in"
            if np.isnan(rate)
            else f"p ≤ 0.05 in {rate:.1%} of"
        )
        return f"{found} {int(pairs):,} sham pairs; the p-values are calibrated on those"

    def caveats(self) -> Iterator[Caveat]:
        if self.attrs.get("joint"):
            yield Caveat(
                "A joint test is liberal on smooth real maps, so take p above 0.01 as weak.",
                "a joint test is liberal, so p above 0.01 is weak evidence",
            )
        if (rate := self.sham_rate) > setting.UNSOUND_RATE:
            yield Caveat(
                f"The method erred on {rate:.0%} of the shams. The placebo allows for that, at a "
                "cost in power, so another method may find more.",
                "another method may find more",
            )
        yield from super().caveats()
        opposed = self.values("plain_statistic") * self.estimate.values < 0
        if (opposed & self.is_significant).any() if opposed.size > 1 else opposed.any():
            count = (opposed & self.is_significant).sum()
            where = f" in {count:,} of the significant {self.noun}" * (opposed.size > 1)
            yield Caveat(
                f"The plain r of the maps has the other sign than their local features{where}.",
                f"plain r has the other sign{f' in {count:,}' * (opposed.size > 1)}",
            )


class ModelTests(Tests):
    """Tests of a fitted model. They give its R², but rank how well it predicts unseen cells."""

    extras = ("null_mean", "held_out_r", "null_held_out_r")

    @property
    def subject(self) -> str:
        first, model = (self.attrs.get(name, "the response") for name in ("first", "model"))
        return f"the fit of {wording.brief(model)} to {wording.brief(first)}"

    @property
    def centre(self) -> None:
        return None

    def chance(self) -> None:
        return None

    @property
    def answer(self) -> str:
        if self.estimate.size > 1 or not self.is_made.any():
            return super().answer
        return f"{self._beside_chance('statistic')}, {phrases.certainty(self, self.rows()[0])}"

    def _beside_chance(self, name: str) -> str:
        label, null = _MODEL_SCORES[name]
        own, by_chance = (np.median(self.values(one)[self.is_made]) for one in (name, null))
        middle = "median " * (self.estimate.size > 1)
        return (
            f"{middle}{label} = {wording.number(own)} against {wording.number(by_chance)} by chance"
        )

    def _needed(self) -> str:
        return f", where chance gives R² = {wording.number(self.result['null_mean'].item())}"

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        if self.is_made.any():
            yield "Model", f"{self.attrs['model']}: {self._beside_chance('statistic')}"
            halves = "predicting each half of the cells from the other"
            yield "Tested by", f"{halves}: {self._beside_chance('held_out_r')}"


class OctaveTests(Tests):
    """The correlations of a test by scale. Their p-values are adjusted for each other already."""

    required = ("scale_pvalue",)
    name = "scale_statistic"
    quantity = "r"
    extras = ("scale_pvalue", "statistic")
    usual_by = "pvalue"
    octaves = None
    answer = property(phrases.answer)

    def values(self, name: str) -> Array:
        if name in ("n_valid", "naive_pvalue"):
            return self.spread(np.nan)
        return super().values("scale_pvalue" if name in ("pvalue", "qvalue") else name)

    @property
    def noun(self) -> str:
        return super().noun if self.places else "octaves"

    @property
    def selection(self) -> str:
        octave = f"the octave {self.label({_SCALE: 0})}" * (self.result.sizes[_SCALE] == 1)
        rest = Tests(self.result.drop_dims(_SCALE), self._asked).selection
        return ", ".join(filter(None, [rest, octave]))

    def _needed(self) -> str:
        return ""

    def label(self, position: dict[Hashable, int]) -> str:
        rest = super().label({dim: i for dim, i in position.items() if dim != _SCALE})
        if _SCALE not in position:
            return rest
        scale = wording.length_labels(self.result[_SCALE])[position[_SCALE]]
        return ", ".join(filter(None, [rest, f"from {scale}"]))

    def chance(self) -> Array | None:
        if "placebo_rate" in self.result:
            return None
        return octave_ranges(self.result, self.criterion.alpha)


def tests_of(result: xr.Dataset, criterion: Criterion) -> Tests:
    """Describe a test, or else the one octave that was selected from it."""
    if "model" in result.attrs:
        return ModelTests(result, criterion)
    if "scale_pvalue" not in result or result[_SCALE].size > 1:
        return Tests(result, criterion)
    if _SCALE not in result.dims:
        own = {k: da.expand_dims(_SCALE) for k, da in result.items() if str(k).startswith(_SCALE)}
        result = result.drop_vars([_SCALE, *own]).assign(own)
    return OctaveTests(result, criterion)


def _rough(limit: float, outwards: Callable[[float], int]) -> str:
    """Round a limit to two figures, away from the value that was not significant."""
    unit = 10.0 ** (floor(log10(abs(limit) or 1)) - 1)
    return f"{outwards(limit / unit) * unit:,.6g}"
