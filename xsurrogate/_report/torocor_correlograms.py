"""The rows of Torocor's report on spatial autocorrelation."""

from collections.abc import Iterator

import xarray as xr

from xsurrogate._analysis.torocor import Correlograms, Pairs
from xsurrogate._report.torocor import STAR_KEY, Row, marked, number, randomisations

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


def correlograms(found: Correlograms, n: int, details: bool) -> Iterator[Row]:
    """Yield the table of Moran's I, and then each method's tests."""
    heading = ["Maximal distance", *map(number, found.bins), "b-lin", "b-log"]
    yield from ([], ["SPATIAL AUTOCORRELATION"], ["Pairs of samples", _selection(found.pairs)])
    if found.slope_range:
        yield ["Distances for the slopes, from and to", *found.slope_range]
    yield from ([], ["Moran's I in each distance interval, and its slopes"], heading)
    yield ["Number of pairs", *map(int, found.intervals["n_pairs"].values)]
    yield ["Mean distance", *map(number, found.intervals["mean_distance"].values)]
    for name, problem in found.problems.items():
        yield [
            name,
            *(
                [problem]
                if problem
                else map(number, _line(found.runs["permute"][name], *_OBSERVED))
            ),
        ]
    for method, results in found.runs.items() if n else ():
        tests = randomisations(n, method)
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


def _selection(pairs: Pairs) -> str:
    if pairs is None:
        return "all"
    labels, choice = pairs
    if isinstance(choice, str):
        states = "the same state" if choice == "same" else "different states"
        return f"in {states} of {labels.name}"
    if len(choice) == 1:
        return f"both in state {choice[0]} of {labels.name}"
    return f"one in state {choice[0]} and one in state {choice[1]} of {labels.name}"


def _line(result: xr.Dataset, variable: str, ending: str) -> list[float]:
    return [*result[variable].values, *(float(result[slope + ending]) for slope in _SLOPES)]
