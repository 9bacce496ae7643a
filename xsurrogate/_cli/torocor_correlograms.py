"""The rows of Torocor's report on spatial autocorrelation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._analysis.correlogram.by_distance import correlogram
from xsurrogate._cli.torocor_report import STAR_KEY, Row, marked, number, randomisations
from xsurrogate._spatial.space import locate
from xsurrogate._spatial.values import interpret

_SLOPES = ("slope_linear", "slope_log")
#: A row's variable over the intervals, and the ending of the slopes' names.
_OBSERVED, _PVALUE = ("autocorrelation", ""), ("pvalue", "_pvalue")
_DETAILS = {
    "Observed": _OBSERVED,
    "Mean after randomisation": ("null_mean", "_null_mean"),
    "95% envelope, lower": ("envelope_lower", "_lower"),
    "95% envelope, upper": ("envelope_upper", "_upper"),
    "P": _PVALUE,
}


@dataclass(frozen=True, eq=False)
class Correlograms:
    """The correlograms of every variable of a Torocor file."""

    ds: xr.Dataset
    pairs: tuple[xr.DataArray, Any] | None
    slope_range: tuple[float, float] | None
    seed: int

    def rows(self, methods: Sequence[MethodLike], n: int, details: bool) -> Iterator[Row]:
        """Yield the table of Moran's I, and then each method's tests."""
        # The intervals are described for all samples, whichever variables they lack.
        complete = self.ds["x"].copy(data=np.arange(self.ds.sizes["point"], dtype=float))
        intervals = self._correlogram(complete.rename("samples"), methods[0], 0)
        heading = ["Maximal distance", *map(number, self.ds.attrs["bins"]), "b-lin", "b-log"]
        problems = {name: _shortcoming(da) for name, da in self.ds.items()}
        sound = {name: self.ds[name] for name, problem in problems.items() if not problem}
        runs = [{name: self._correlogram(da, m, n) for name, da in sound.items()} for m in methods]

        yield from ([], ["SPATIAL AUTOCORRELATION"], ["Pairs of samples", self._selection()])
        if self.slope_range:
            yield ["Distances for the slopes, from and to", *self.slope_range]
        yield from ([], ["Moran's I in each distance interval, and its slopes"], heading)
        yield ["Number of pairs", *map(int, intervals["n_pairs"].values)]
        yield ["Mean distance", *map(number, intervals["mean_distance"].values)]
        for name, problem in problems.items():
            yield [name, *([problem] if problem else map(number, _line(runs[0][name], *_OBSERVED)))]
        for method, results in zip(methods, runs, strict=True) if n else ():
            tests = randomisations(n, getattr(method, "name", method))
            yield from ([], [f"Tests by {tests}: two-sided for I, one-sided for the slopes"])
            yield from ([STAR_KEY], heading)
            for name, result in results.items():
                draws = int(result["n_draws"])
                cells = zip(_line(result, *_OBSERVED), _line(result, *_PVALUE), strict=True)
                yield [name, *(marked(value, pvalue, draws) for value, pvalue in cells)]
            for name, result in results.items() if details else ():
                yield from ([], [f"Details for {name}, {tests}"], heading)
                for label, source in _DETAILS.items():
                    yield [label, *map(number, _line(result, *source))]

    def _correlogram(self, da: xr.DataArray, method: MethodLike, n: int) -> xr.Dataset:
        return correlogram(
            da,
            self.ds.attrs["bins"],
            n=n,
            method=method,
            pairs=self.pairs,
            slope_range=self.slope_range,
            rng=self.seed,
        )

    def _selection(self) -> str:
        if self.pairs is None:
            return "all"
        labels, choice = self.pairs
        if isinstance(choice, str):
            states = "the same state" if choice == "same" else "different states"
            return f"in {states} of {labels.name}"
        if len(choice) == 1:
            return f"both in state {choice[0]} of {labels.name}"
        return f"one in state {choice[0]} and one in state {choice[1]} of {labels.name}"


def _shortcoming(da: xr.DataArray) -> str | None:
    numbers, meaning = interpret(da)
    return meaning.field(numbers.values, locate(da).geometry()).shortcoming()


def _line(result: xr.Dataset, variable: str, ending: str) -> list[float]:
    return [*result[variable].values, *(float(result[slope + ending]) for slope in _SLOPES)]
