"""What a result says, in one form for every kind. Its report, table and figure read only this."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from math import nan, prod
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR, PREDICTOR_UNITS, SLOPE_UNITS
from xsurrogate._analysis.validation.accumulator import METRIC
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice
from xsurrogate._io.zones import OUTLINE, ZONE, ZONE_NAME
from xsurrogate._report import phrases, setting, wording
from xsurrogate._spatial.georeference import GRID_MAPPING
from xsurrogate._spatial.labels import BAND_NAME
from xsurrogate._spatial.space import locate
from xsurrogate._stats.pvalues import false_discovery_qvalues

_LETTERS = {"pvalue": "p", "qvalue": "q", "cluster_pvalue": "cluster p"}
#: Coordinates that select nothing, or that each description names in its own words.
_SAID_ELSEWHERE = {
    *(GRID_MAPPING, OUTLINE, ZONE_NAME, BAND_NAME, PREDICTOR, SLOPE_UNITS, "statistic_name"),
    *(PRODUCT, METRIC, "method", "alpha", "effect", PREDICTOR_UNITS),
}


@dataclass(frozen=True)
class Criterion:
    """A level, and the variable of a result that is compared with it."""

    alpha: float = 0.05
    #: None leaves the choice to the kind of result.
    by: str | None = None

    def __post_init__(self) -> None:
        check_choice("value for by", self.by, (*_LETTERS, None))
        if not isinstance(self.alpha, Real) or not 0 < self.alpha < 1:
            raise ValueError(f"alpha is a level between 0 and 1, such as 0.05, not {self.alpha!r}.")

    def __str__(self) -> str:
        return f"{_LETTERS[self.by or 'qvalue']} ≤ {self.alpha:g}"

    @property
    def in_words(self) -> str:
        """What follows "significant"."""
        if self.by == "qvalue":
            return f"at a false discovery rate of {wording.percent(self.alpha)}"
        if self.by == "pvalue":
            return f"at an unadjusted p ≤ {self.alpha:g}"
        return f"in clusters with an adjusted p ≤ {self.alpha:g}"


class EstimateRow(NamedTuple):
    """One estimate. What it lacks is NaN."""

    label: str
    quantity: str
    units: str
    estimate: float
    low: float
    high: float
    pvalue: float
    qvalue: float
    naive_pvalue: float
    naive_low: float
    naive_high: float
    n: float
    #: The smallest p-value that the draws allow.
    least: float
    #: Why there is no estimate, if there is none.
    failure: str
    is_significant: bool


class Caveat(NamedTuple):
    """A reason to doubt a result: as the report gives it, and in a few words for the sentence."""

    full: str
    short: str


class TextTable(NamedTuple):
    """A table of a report, as text."""

    header: Sequence[str]
    #: The last cell of a short row runs on over the remaining columns.
    rows: Sequence[Sequence[str]]
    caption: str = ""
    footer: str = ""


class Description:
    """Estimates over any dimensions, with their bounds, tests, units and names.

    As it stands, it describes any result with a variable that has ``_low`` and ``_high`` beside
    it. Each kind of result overrides what it can say better.
    """

    required: Collection[str] = ()
    #: The words for estimates above and below 0. A quantity without a sign has none.
    signs: Sequence[str] = ("positive", "negative")
    #: The result's variables that its table holds, besides the estimate, its bounds and its tests.
    extras: Sequence[str] = ()

    def __init__(self, result: xr.Dataset, criterion: Criterion) -> None:
        self.result, self.attrs, self._asked = result, result.attrs, criterion
        if missing := {*self.required, self.name} - {*result.variables}:
            raise ValueError(f"The result lacks {min(missing)!r}. Keep all its variables.")
        if not self.estimate.size:
            raise ValueError("This selection of the result is empty. Select some of it.")
        if criterion.by == "cluster_pvalue" and criterion.by not in result:
            raise ValueError("This result has no clusters. Drop by=, or test it with field=True.")
        if "status" in result and result["status"].dtype.kind == "f":
            self._undo_masking()
        self.criterion = replace(criterion, by=criterion.by or self.usual_by)

    def _undo_masking(self) -> None:
        """Take back what `where` spread over the places, although it is of them all."""
        result = self.result = self.result.drop_vars("field_pvalue", errors="ignore")
        # The places were first sought beside that variable.
        vars(self).pop("places", None)
        shams = {k: da for k, da in result.items() if str(k).startswith("placebo_")}
        self.result = result.assign(
            {k: da.max({*self.places} & {*da.dims}) for k, da in shams.items()}
        )

    # What is estimated

    @property
    def name(self) -> str:
        """The variable that holds the estimates."""
        bounds = (str(name) for name in self.result.data_vars if str(name).endswith("_low"))
        return next(bounds, "estimate_low").removesuffix("_low").removeprefix("naive_")

    @property
    def estimate(self) -> xr.DataArray:
        """The estimates, over the stack and then the places."""
        return self.result[self.name].transpose(..., *self.places)

    @property
    def quantity(self) -> str | xr.DataArray:
        """What the estimates are. Like `units`, it may differ along a dimension."""
        return str(self.result[self.name].attrs.get("long_name", self.name))

    @property
    def units(self) -> str | xr.DataArray:
        """The units of the estimates."""
        return str(self.result[self.name].attrs.get("units", ""))

    @property
    def share_a_scale(self) -> bool:
        """Whether the estimates can be set against each other."""
        return all(len({*np.ravel(one)}) == 1 for one in (self.quantity, self.units))

    @property
    def centre(self) -> float | None:
        """The value that means no effect, if estimates lie on both sides of it."""
        return 0 if self.signs else None

    @property
    def confidence(self) -> str:
        """The confidence of the bounds, such as ``95%``."""
        return wording.percent(self.attrs.get("confidence", 0.95))

    @property
    def least_pvalue(self) -> float | xr.DataArray:
        """The smallest p-value that the draws allow."""
        return 0

    @property
    def usual_by(self) -> str:
        """The variable that says what is significant, unless the user names another."""
        return "qvalue" if "qvalue" in self.result else "pvalue"

    def chance(self) -> Array | None:
        """Return the lower and upper limits of what chance gives, for tests with no interval."""
        return None

    # Where

    @cached_property
    def places(self) -> tuple[Hashable, ...]:
        """The dimensions of the windows, zones or pixels, unless they were selected away."""
        da = self.result[self.name]
        if "zones" in self.attrs:
            return (ZONE,) * (ZONE in da.dims)
        if "field_pvalue" in self.result:
            return tuple(dim for dim in da.dims if dim not in self.result["field_pvalue"].dims)
        count = 2 if "along" in self.attrs else np.size(self.attrs.get("window", []))
        da = self.result.get("status", da).isel({PREDICTOR: 0}, missing_dims="ignore")
        if not count or ("window" in self.attrs and da.ndim < count):
            return ()
        try:
            found = locate(da).dims
        except ValueError:
            found = ()
        return found if len(found) == count else da.dims[-count:]

    @property
    def stack(self) -> tuple[Hashable, ...]:
        """The other dimensions of the estimates."""
        return tuple(dim for dim in self.result[self.name].dims if dim not in self.places)

    @property
    def noun(self) -> str:
        """What there is one estimate of, in the plural."""
        if not self.places:
            return "predictors" if self.stack == (PREDICTOR,) else "tests"
        if "zones" in self.attrs:
            return "zones"
        if "along" in self.attrs:
            return "pixels" if len(self.places) == 2 else "series"
        return "windows"

    @property
    def has_names(self) -> bool:
        """Whether each estimate is known by a name, and not by where it lies."""
        return self.noun not in ("windows", "pixels")

    def part(self, result: xr.Dataset) -> Self:
        """Return the description of a selection from the result."""
        return type(self)(result, self._asked)

    def layers(self, most: int, dims: Sequence[Hashable] | None = None) -> list[tuple[str, Self]]:
        """Return the first layers of the stack, or along `dims`, each with its label."""
        dims = self.stack if dims is None else dims
        indices = islice(np.ndindex(*(self.result.sizes[dim] for dim in dims)), most)
        positions = (dict(zip(dims, index, strict=True)) for index in indices)
        return [(self.label(at), self.part(self.result.isel(at))) for at in positions]

    @property
    def layer_count(self) -> int:
        """The number of layers in the stack."""
        return prod(self.result.sizes[dim] for dim in self.stack)

    def label(self, position: dict[Hashable, int]) -> str:
        """Return the name of the estimate or the layer at some indices."""
        return wording.label_at(self.result, position)

    # The numbers

    def spread(self, values: str | float | xr.DataArray) -> Array:
        """Return one value, or an array of some, in the shape of the estimates."""
        like = self.estimate
        variable = values.variable if isinstance(values, xr.DataArray) else xr.Variable((), values)
        # Zarr gives NumPy's newest type of text, which cannot be indexed once it is broadcast.
        variable = variable.astype(object) if variable.dtype.kind == "T" else variable
        return variable.set_dims(like.sizes).transpose(*like.dims).values

    def values(self, name: str) -> Array:
        """Return a variable in the shape of the estimates; NaN if the result lacks it."""
        if name == "qvalue" and name not in self.result:
            return false_discovery_qvalues(self.values("pvalue"))
        return self.spread(self.result.get(name, nan))

    @property
    def has_bounds(self) -> bool:
        """Whether any estimate has an interval."""
        return not np.isnan(self.values(f"{self.name}_low")).all()

    @property
    def has_tests(self) -> bool:
        """Whether any estimate has a p-value."""
        return not np.isnan(self.values("pvalue")).all()

    @property
    def has_naive(self) -> bool:
        """Whether there is an ordinary test to compare with; a user's statistic has none."""
        return not np.isnan(self.values("naive_pvalue")).all()

    @property
    def is_made(self) -> Array:
        """Which estimates could be made."""
        return ~np.isnan(self.estimate.values) & ~(self.values("status") > 0)

    @property
    def masked(self) -> int:
        """How many estimates the user has masked out, as `where` does."""
        return int(np.isnan(self.values("status")).sum()) if "status" in self.result else 0

    @property
    def sham_rate(self) -> float:
        """The greatest share of a placebo's shams with p ≤ 0.05; 0 if there is none."""
        return float(self.result.get("placebo_rate", xr.DataArray(0)).fillna(0).max())

    @property
    def is_significant(self) -> Array:
        """Which estimates the sentence counts, and the figure marks."""
        return self.values(str(self.criterion.by)) <= self.criterion.alpha

    @property
    def is_naively_significant(self) -> Array:
        """Which would be, if cells or steps were independent."""
        pvalues = self.values("naive_pvalue")
        if self.criterion.by != "pvalue":
            depth = len(self.stack) if self.places else 0
            families = pvalues.reshape(prod(pvalues.shape[:depth]), -1)
            pvalues = np.reshape([*map(false_discovery_qvalues, families)], pvalues.shape)
        return pvalues <= self.criterion.alpha

    def clearest(self) -> Array:
        """Return the flat indices of the estimates: by p-value, and among equals by size."""
        sizes = np.abs(self.estimate.values.ravel() - (self.centre or 0))
        return np.lexsort((-sizes, self.values("pvalue").ravel()))

    def rows(self, chosen: Any = None) -> list[EstimateRow]:
        """Return all the estimates, or those at some flat indices."""
        name, like = self.name, self.estimate
        chosen = np.arange(like.size) if chosen is None else np.asarray(chosen, int)
        names = [name, f"{name}_low", f"{name}_high", "pvalue", "qvalue", "naive_pvalue"]
        names += [f"naive_{name}_low", f"naive_{name}_high", "n_valid"]
        columns = [*map(self.values, names), self.spread(self.least_pvalue)]
        numbers = np.array([column.flat[chosen] for column in columns], float).T.tolist()
        quantities, units = (self.spread(one).flat[chosen] for one in (self.quantity, self.units))
        failures, marks = self.failures(chosen), self.is_significant.flat[chosen].tolist()
        positions = np.transpose(np.unravel_index(chosen, like.shape or (1,)))
        labels = (self.label(dict(zip(like.dims, at, strict=False))) for at in positions)
        texts = zip(labels, map(str, quantities), map(wording.unit_name, units), strict=True)
        return [
            EstimateRow._make([*text, *own, failure, mark])
            for text, own, failure, mark in zip(texts, numbers, failures, marks, strict=True)
        ]

    @property
    def reasons(self) -> list[str]:
        """What each value of ``status`` means, from 1 on."""
        meanings = self.result.get("status", xr.DataArray()).attrs.get("flag_meanings", "")
        if "along" in self.attrs:
            meanings = meanings.replace("_cells", "_steps").replace("_map", "_series")
        if "placebo_rate" in self.result:
            meanings = meanings.replace("failed_draws", "too_few_shams,_or_failed_draws")
        return [word.replace("_", " ") for word in meanings.split()[1:]]

    def failures(self, chosen: Any = slice(None)) -> Array:
        """Return why each estimate at some flat indices is lacking, or else an empty text."""
        status = np.nan_to_num(self.values("status").flat[chosen]).astype(int)
        reasons = np.array(["no value", *self.reasons, ""], object)
        return reasons[np.where(self.is_made.flat[chosen], -1, status)]

    def format_pvalue(self, pvalue: float, letter: str = "p", least: float = 0) -> str:
        """Return one of this result's p-values or q-values as text."""
        return wording.format_pvalue(pvalue, letter, self.criterion.alpha, least)

    # The words

    @property
    def topic(self) -> str:
        """What was asked."""
        return str(np.ravel(self.quantity)[0])

    @property
    def selection(self) -> str:
        """The one zone, place or layer to which the result was narrowed, if any."""
        like = self.result[self.name]
        lone = [dim for dim in like.dims if like.sizes[dim] == 1]
        like = like.squeeze([dim for dim in lone if dim in self.stack or len(self.places) == 1])
        names = [k for k, one in like.coords.items() if not one.ndim and k not in self.attrs]
        return wording.label_at(like, {name: 0 for name in names if name not in _SAID_ELSEWHERE})

    @property
    def tail(self) -> str:
        """What a one-sided test looked for, unless only that side could mean anything."""
        side = self.attrs.get("alternative")
        if side != "less" and (side != "greater" or self.centre is None):
            return ""
        return f"{(self.signs or ('large', 'small'))[side == 'less']} values"

    @property
    def title(self) -> str:
        """The topic, with any selection and tail."""
        tail = self.tail and f"one-sided, for {self.tail}"
        return "; ".join(filter(None, [self.topic, self.selection, tail]))

    @property
    def subject(self) -> str:
        """What the sentence is about."""
        return f"the {self.topic}"

    @property
    def method(self) -> str:
        """How it was found: the start of the sentence, with the source."""
        return f"by {setting.package(self.attrs)}"

    @property
    def answer(self) -> str:
        """What was found, in the few words that head the report and the figure."""
        return phrases.answer(self)

    def findings(self) -> Iterator[str]:
        """Yield the main clause of the sentence, and then ever shorter ones."""
        return phrases.findings(self)

    def tables(self) -> Iterator[TextTable]:
        """Yield the tables of the report."""
        header, rows, footer = phrases.main_table(self)
        yield TextTable(header, rows, footer=footer)

    def facts(self) -> Iterator[tuple[str, str]]:
        """Yield what the report says of the method and the data, each with its heading."""
        yield "Method", self.method.partition(" ")[2]
        yield from setting.facts(self)

    def caveats(self) -> Iterator[Caveat]:
        """Yield the reasons to doubt this result, the gravest first."""
        yield from (Caveat(*texts) for texts in setting.caveats(self))
