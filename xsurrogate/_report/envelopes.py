"""Describing tests that come with an envelope of draws: by distance, by scale, and by pair."""

from collections.abc import Hashable, Iterator
from typing import ClassVar

import numpy as np
import xarray as xr

from xsurrogate._core.arrays import Array
from xsurrogate._report import phrases, setting, wording
from xsurrogate._report.description import Criterion, Description, TextTable
from xsurrogate._report.sources import method_phrase
from xsurrogate._stats.pvalues import smallest_pvalue
from xsurrogate._stats.statistics import STATISTICS

_ENVELOPE = ("envelope_lower", "envelope_upper")
_SLOPES = {"slope_linear": "per {}", "slope_log": "on ln d"}


class Enveloped(Description):
    """Statistics along one dimension of lengths, each beside 95% of its draws."""

    required = (*_ENVELOPE, "null_mean", "pvalue")
    name = "statistic"
    extras: tuple[str, ...] = ("null_mean", *_ENVELOPE)
    #: The dimension, the variable that holds its lengths, and what they are.
    dim: ClassVar[str]
    lengths: ClassVar[str]
    axis: ClassVar[str]

    def __init__(self, result: xr.Dataset, criterion: Criterion) -> None:
        if self.dim in result.coords and self.dim not in result.dims:
            own = {
                k: v.expand_dims(self.dim)
                for k, v in result.items()
                if not str(k).startswith("slope")
            }
            result = result.drop_vars([self.dim, *own]).assign(own)
        super().__init__(result.sortby(self.dim), criterion)

    @property
    def places(self) -> tuple[Hashable, ...]:
        return (self.dim,)

    @property
    def least_pvalue(self) -> float:
        n, tails = int(self.attrs["n"]), self.attrs.get("alternative", "two-sided")
        return smallest_pvalue(n, tails) if n else 0

    def chance(self) -> Array | None:
        return np.array([self.values(name).ravel() for name in _ENVELOPE])

    def label(self, position: dict[Hashable, int]) -> str:
        rest = super().label({dim: i for dim, i in position.items() if dim != self.dim})
        if self.dim not in position:
            return rest
        length = wording.length_labels(self.result[self.dim])[position[self.dim]]
        return ", ".join(
            filter(None, [rest, "class ending at " * (self.dim == "distance") + length])
        )

    @property
    def method(self) -> str:
        if not self.attrs["n"]:
            return f"with no draws ({setting.package(self.attrs)})"
        return method_phrase(self.result)

    def tables(self) -> Iterator[TextTable]:
        header, rows, footer = phrases.estimate_table(self)
        if self.attrs["n"] and not footer:
            header += ["95% of the draws"] + ["failed"] * ("failed_share" in self.result)
            columns = (self.values(name).ravel() for name in (*_ENVELOPE, "failed_share"))
            for row, low, high, failed in zip(rows, *columns, strict=True):
                if len(row) > 2:
                    row += [f"{wording.number(low)} to {wording.number(high)}", f"{failed:.1%}"]
                elif failed > 0:
                    row[-1] += f", with {failed:.1%} of the draws failed"
                del row[len(header) :]
        yield TextTable(header, rows, footer=footer)


class Correlogram(Enveloped):
    """A result of `correlogram`."""

    name = "autocorrelation"
    dim, lengths, axis = "distance", "mean_distance", "distance"
    noun = "distance classes"
    extras = (*Enveloped.extras, "mean_distance", "n_pairs")

    @property
    def topic(self) -> str:
        return f"Correlogram of {self.attrs.get('variable', 'the map')}"

    @property
    def subject(self) -> str:
        return f"the autocorrelation of {wording.brief(self.attrs.get('variable', 'the map'))}"

    def findings(self) -> Iterator[str]:
        tests = self.result.get("slope_log_pvalue", xr.DataArray(np.nan))
        for finding in super().findings():
            if tests.size == 1 and tests.notnull() and self.estimate.size > 1:
                sure = self.format_pvalue(tests.item(), "p", 1 / (int(self.attrs["n"]) + 1))
                yield f"{finding}, with {sure} for its slope on ln d"
            yield finding

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        if "pairs" in self.attrs:
            yield "Pairs", str(self.attrs["pairs"])
        units = self.result[self.lengths].attrs.get("units", "unit")
        least = 1 / (int(self.attrs["n"]) + 1)
        for name, per in _SLOPES.items():
            if name in self.result and self.result[name].size == 1:
                slope, pvalue = (self.result[key].item() for key in (name, f"{name}_pvalue"))
                sure = self.format_pvalue(pvalue, "p", least)
                yield "Slope", f"{wording.number(slope)} {per.format(units)}, {sure}"


class GridScales(Enveloped):
    """A result of `floating_grid_test`."""

    dim, lengths, axis = "scale", "scale", "side of a grid cell"
    noun = "scales"
    signs = ()
    extras = (*Enveloped.extras, "failed_share")

    def _statistic(self, names: list[str]) -> str:
        return f"{self.quantity}{' of ' * bool(names)}{' against '.join(names)}"

    @property
    def _names(self) -> list[str]:
        return [str(self.attrs[side]) for side in ("first", "second") if side in self.attrs]

    @property
    def topic(self) -> str:
        return f"Floating grid test of {self._statistic(self._names)}"

    @property
    def subject(self) -> str:
        return self._statistic([*map(wording.brief, self._names)])

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        yield "Places", f"{int(self.attrs['n_valid']):,}; a scale of ∞ permutes them freely"
        yield "Tails", str(self.attrs["alternative"])


class Pairs(Description):
    """A result of `associations`, with each pair of variables once."""

    required = ("kind", "pvalue")
    name = "statistic"
    topic = "Associations between variables"
    subject = "the association"
    places = ()
    noun = "pairs of variables"
    signs = ()
    extras = ("method", *Enveloped.extras)

    def __init__(self, result: xr.Dataset, criterion: Criterion) -> None:
        #: The result as it was, over ``first`` and ``second``.
        self.matrix = result = result.drop_dims("surrogate", errors="ignore")
        if "pair" not in result.dims:
            result = result.expand_dims([d for d in ("first", "second") if d not in result.dims])
            first, second = (result[dim].values.tolist() for dim in ("first", "second"))
            pairs: dict[frozenset[str], tuple[int, int]] = {}
            for i, j in np.ndindex(len(first), len(second)):
                if first[i] != second[j]:
                    pairs.setdefault(frozenset([first[i], second[j]]), (i, j))
            if not pairs:
                raise ValueError("This needs a pair of different variables. Select more.")
            rows, columns = (xr.Variable("pair", i) for i in np.transpose([*pairs.values()]))
            result = result.isel(first=rows, second=columns)
        super().__init__(result, criterion)

    @property
    def selection(self) -> str:
        return self.label({"pair": 0}) if self.estimate.size == 1 else ""

    @property
    def quantity(self) -> str | xr.DataArray:
        kinds = self.result["kind"]
        return kinds.copy(data=[STATISTICS[kind].label for kind in kinds.values])

    def label(self, position: dict[Hashable, int]) -> str:
        names = (self.result[dim].values[position["pair"]] for dim in ("first", "second"))
        return " with ".join(map(str, names))

    @property
    def least_pvalue(self) -> float:
        return smallest_pvalue(n, "two-sided") if (n := int(self.attrs["n"])) else 0

    @property
    def method(self) -> str:
        if not self.attrs["n"]:
            return f"with no draws ({setting.package(self.attrs)})"
        return method_phrase(self.result, bool(self.attrs.get("studentize")))
