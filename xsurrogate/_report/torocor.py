"""The rows of Torocor's report: the data, the associations and the local means."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._analysis.torocor import describe_classes, describe_quantity, distance_range, names
from xsurrogate._core.arrays import Array
from xsurrogate._version import __version__

Row: TypeAlias = Sequence[Any]

#: Each star's level, and the fewest randomisations that may earn it.
_STARS = ((0.05, 99), (0.01, 499), (0.001, 4999))
STAR_KEY = "Marks: " + "; ".join(
    f"{'*' * count} P < {level} and at least {fewest} randomisations"
    for count, (level, fewest) in enumerate(_STARS, 1)
)
_METHOD_NAMES = {
    "permute": "complete randomisations",
    "torus_shift": "torus-translation randomisations",
}
_TABLES = {
    "pearson": ("Pearson's correlation coefficient between quantitative variables", "two-sided"),
    "chi2": ("Chi-square between qualitative variables", "one-sided"),
    "icc": ("Intra-class correlation of quantitative by qualitative variables", "one-sided"),
}
_DETAILS = {
    "statistic": "Observed",
    "n_valid": "Samples",
    "n_draws": "Randomisations",
    "n_distinct": "Distinct values",
    "null_mean": "Mean",
    "null_std": "SD",
    "envelope_lower": "95% envelope, lower",
    "envelope_upper": "95% envelope, upper",
    "pvalue_two_sided": "P (two-sided)",
    "pvalue_less": "P (randomised <= observed)",
    "pvalue_greater": "P (randomised >= observed)",
}


def number(value: Any, digits: int = 6) -> float | int:
    """Return a number as it is reported; a count stays whole."""
    return int(value) if isinstance(value, int | np.integer) else float(f"{value:.{digits}g}")


def marked(value: float, pvalue: float, draws: int, sign: str = "") -> float | str:
    """Return a value, as text with its sign and stars if it is significant."""
    stars = "*" * sum(bool(pvalue < level and draws >= fewest) for level, fewest in _STARS)
    return f"{sign}{number(value)}{stars}" if stars else number(value)


def randomisations(n: int, method: str) -> str:
    """Return how the report names a test."""
    return f"{n} {_METHOD_NAMES.get(method, f'randomisations by {method}')}"


def description(ds: xr.Dataset, source: str, seed: int | None) -> Iterator[Row]:
    """Yield the basic facts of the data and of each variable."""
    yield [ds.attrs["title"]]
    yield [f"xsurrogate {__version__}" + ("" if seed is None else f", seed {seed}")]
    yield ["Data file", source]
    yield ["Samples", ds.sizes["point"]]
    yield ["Grids", len(set(ds["grid"].values)) if "grid" in ds.coords else 0]
    yield ["Variables", len(ds)]
    yield ["Qualitative variables", len(names(ds, qualitative=True))]
    yield ["Code for missing data", ds.attrs["missing_code"]]
    yield ["Distances between samples, from and to", *map(number, distance_range(ds))]
    if quantities := names(ds, qualitative=False):
        yield from ([], ["Quantitative variable", "Mean", "SD", "Min", "Max", "Proportion missing"])
    for name in quantities:
        yield [name, *map(number, describe_quantity(ds[name]))]
    if classes := names(ds, qualitative=True):
        yield []
        yield ["Qualitative variable", "States", "Proportion missing", "Each state, its proportion"]
    for name in classes:
        shares, missing = describe_classes(ds[name])
        cells = (cell for state, share in shares.items() for cell in (state, number(share)))
        yield [name, len(shares), number(missing), *cells]


def associations(result: xr.Dataset, details: bool) -> Iterator[Row]:
    """Yield the three tables; the same with marks, if there were tests; and their details."""
    tables = {str(name): da.values for name, da in result.items()}
    labels = result["first"].values
    nominal = np.diag(tables["kind"]) == "chi2"
    quantities, classes = (np.flatnonzero(kind).tolist() for kind in (~nominal, nominal))
    sides = {"pearson": (quantities,) * 2, "chi2": (classes,) * 2, "icc": (quantities, classes)}
    blocks = {kind: axes for kind, axes in sides.items() if _has_pairs(*axes)}

    yield from ([], ["ASSOCIATION BETWEEN VARIABLES"])
    for kind, (rows, columns) in blocks.items():
        yield from ([], [_TABLES[kind][0]], ["", *labels[columns]])
        for i in rows:
            yield [
                labels[i],
                *("" if i == j else number(tables["statistic"][i, j]) for j in columns),
            ]
    if not (n := result.attrs["n"]):
        return
    yield from ([], ["TESTS OF ASSOCIATION"], [STAR_KEY])
    yield ["Signs: + or - says that the value is above or below the mean after randomisation"]
    for kind, (rows, columns) in blocks.items():
        title, tails = _TABLES[kind]
        method = max(tables["method"][np.ix_(rows, columns)].flat)
        tests = f"{tails} tests, {randomisations(n, method)}" if method else "no test was possible"
        yield from ([], [f"{title}: {tests}"], ["", *labels[columns]])
        for i in rows:
            yield [labels[i], *("" if i == j else _signed(tables, i, j) for j in columns)]
    if details:
        yield from ([], ["DETAILS OF THE TESTS OF ASSOCIATION"])
        yield ["Variable 1", "Variable 2", "Statistic", "Method", *_DETAILS.values()]
        for i, j in combinations(range(len(labels)), 2):
            numbers = (number(tables[name][i, j]) for name in _DETAILS)
            yield [labels[i], labels[j], tables["kind"][i, j], tables["method"][i, j], *numbers]


def _has_pairs(rows: list[int], columns: list[int]) -> bool:
    return len(rows) * len(columns) > (rows is columns)


def _signed(tables: dict[str, Array], i: int, j: int) -> float | str:
    value = tables["statistic"][i, j]
    sign = "+ " if value > tables["null_mean"][i, j] else "- "
    return marked(value, tables["pvalue"][i, j], tables["n_draws"][i, j], sign)


def local_means(means: xr.Dataset, radius: float) -> Iterator[Row]:
    """Yield the table of new variables. Like a data file, it has a code where there is no value."""
    yield ["Sample", *(f"{name}(d<={radius:.10g})" for name in means)]
    table = np.column_stack([da.values for da in means.values()])
    code = means.attrs["missing_code"]
    for sample, values in zip(means["sample"].values, table, strict=True):
        yield [sample, *(code if np.isnan(value) else number(value, 12) for value in values)]
