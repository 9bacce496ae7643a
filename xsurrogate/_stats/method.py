"""The interface of a method that tests two maps, and its inputs and outputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, reduce
from typing import Any, TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import FEWEST_CELLS, Field
from xsurrogate._core.seeds import Stream
from xsurrogate._stats.batch import Batch
from xsurrogate._stats.pvalues import smallest_pvalue
from xsurrogate._stats.statistics import Statistic

#: The result variables of one test, by name.
Outcome: TypeAlias = dict[str, Any]


class Status(IntEnum):
    """Why a map or window has no p-value."""

    TESTED = 0
    TOO_FEW_CELLS = 1
    CONSTANT_MAP = 2
    FAILED_DRAWS = 3


class UntestableError(ValueError):
    """One pair of maps cannot be tested. Where there are many pairs, it gets a status instead."""

    def __init__(self, message: str, status: Status = Status.FAILED_DRAWS) -> None:
        super().__init__(message)
        self.status = status


@dataclass(frozen=True)
class Settings:
    """The options of a test, with every default resolved."""

    statistic: Statistic
    alternative: str
    n: int
    randomize: str
    keep_null: bool = False
    #: Whether there is anything to control for, and whether that includes a plane.
    partial: bool = False
    trend: bool = False
    by_scale: bool = False
    match_scales: bool = False
    studentize: bool = False
    early_stop: bool = False
    #: Whether cells have weights.
    weighted: bool = False

    @property
    def randomised(self) -> tuple[str, ...]:
        """Which map is randomised, for each of the tests whose p-values are combined."""
        return ("self", "other") if self.randomize == "each" else (self.randomize,)

    @property
    def smallest_pvalue(self) -> float:
        """The smallest p-value that these draws can give."""
        return smallest_pvalue(self.n, "greater" if self.by_scale else self.alternative)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two maps of the same cells, each with its own gaps, and any maps to control for.

    Any weights are positive, and missing where a cell is left out.
    """

    x: Field
    y: Field
    given: tuple[Field, ...] = ()
    weights: Field | None = None

    @classmethod
    def of(cls, fields: Sequence[Field], weighted: bool) -> "Pair":
        """Take two maps, any to control for, and last the weights if there are some."""
        x, y, *given = fields
        weights = given.pop() if weighted else None
        return cls(x, y, tuple(given), weights)

    @property
    def fields(self) -> tuple[Field, ...]:
        """Every map, in the order that `of` takes."""
        return (self.x, self.y, *self.given, *([self.weights] if self.weights else []))

    @cached_property
    def valid(self) -> Array:
        """True where every map has a value."""
        return reduce(np.logical_and, (field.valid for field in self.fields))

    @cached_property
    def complete(self) -> tuple[Field, Field]:
        """The two maps, missing wherever either is."""
        return self.x.within(self.valid), self.y.within(self.valid)

    def cropped(self) -> "Pair":
        """Return the maps clipped to the box around the cells that they share."""
        fields = [field.cropped(self.valid) for field in self.fields]
        return self if fields[0] is self.x else Pair.of(fields, self.weights is not None)

    def weights_at(self, cells: Array) -> Array | None:
        """Return the weights of these cells, scaled to average 1, if there are weights."""
        if self.weights is None:
            return None
        weights = self.weights.values[cells]
        return weights / weights.mean()

    def check(self) -> None:
        """Raise `UntestableError` unless both maps vary over enough shared cells."""
        count = int(np.count_nonzero(self.valid))
        require_cells(count)
        for name, field in zip(("first", "second"), self.complete, strict=True):
            if field.is_constant:
                raise constant_map(name, field.data[0], count)


def require_cells(count: int) -> None:
    """Raise `UntestableError` if two maps share too few cells."""
    if count < FEWEST_CELLS:
        raise UntestableError(
            f"Too few cells have a value in both maps: {count}, where a test needs at least "
            f"{FEWEST_CELLS}. Check the maps' nodata values, and that they overlap.",
            Status.TOO_FEW_CELLS,
        )


def constant_map(name: str, value: float, count: int) -> UntestableError:
    """Return the error for the "first" or "second" map, if it does not vary."""
    return UntestableError(
        f"The {name} map is constant ({value:g}) on the {count:,} cells where both have a value, "
        "so it cannot be associated with anything. Choose another band or a larger area.",
        Status.CONSTANT_MAP,
    )


class Method:
    """A way to get a p-value for two maps.

    Attributes
    ----------
    name : str
    supports : tuple of str
        The kinds of geometry that it works on.
    statistics : tuple of str, optional
        The only statistics that it can test, the default first.
    variables : dict
        Result variables beyond the usual ones, with their descriptions.
    draws : bool
        Whether it draws at random, and so has a null distribution.
    """

    name: str
    #: Its row in the table of the options that methods take.
    family = "analytic"
    supports: tuple[str, ...] = ("lattice", "transect", "points")
    statistics: tuple[str, ...] | None = None
    draws = True
    #: Its draws have the gaps of the map, so that they can be split into octaves.
    keeps_gaps = False
    #: Its draws are studentised unless the user says otherwise.
    studentize = False
    #: Whether `test_batch` accepts gaps, and whether the pairs of a batch must share a geometry.
    batches_have_gaps = uses_distances = False
    #: The speed-up of `test_batch` over the cost that `seconds` estimates.
    gain_from_batches = 10
    #: It looks at the finest features alone.
    is_local = False
    #: It can take a large map piece by piece.
    reads_pieces = False

    @property
    def variables(self) -> dict[str, str]:
        return {}

    @property
    def options(self) -> dict[str, Any]:
        """The method's own options, for the record."""
        return {}

    def check(self, settings: Settings) -> None:
        """Refuse settings that the method cannot honour, before any map is read."""

    def label(self, settings: Settings) -> str:
        """Return what the result's statistic is."""
        return (
            "weighted " * settings.weighted
            + "partial " * settings.partial
            + settings.statistic.label
        )

    def seconds(self, cells: int, settings: Settings) -> float:
        """Return the rough cost of a test, which sizes tasks and tells the user what to expect."""
        return 5e-4 + 1e-9 * cells * self.nanoseconds_per_cell(settings)

    def nanoseconds_per_cell(self, settings: Settings) -> float:
        """Return the part of that cost that each cell adds."""
        raise NotImplementedError

    def warning(self, pair: Pair, settings: Settings) -> str | None:
        """Return a warning if the method is known to be liberal for these maps."""
        return None

    def test(self, pair: Pair, settings: Settings, stream: Stream) -> Outcome:
        """Test a pair that has passed `Pair.check`."""
        raise NotImplementedError

    def takes_batches(self, settings: Settings) -> bool:
        """Say whether `test_batch` can stand in for `test`."""
        return False

    def test_batch(self, batch: Batch, settings: Settings) -> Outcome:
        """Return arrays of what `test` would. A NaN p-value leaves that pair to `test`."""
        raise NotImplementedError


def observe(pair: Pair, settings: Settings) -> Outcome:
    """Return the statistic of the complete pairs, and its textbook p-value."""
    statistic = settings.statistic
    x, y = (field.data for field in statistic.recode(*pair.complete))
    value = float(statistic.measure(x[None], y[None])[0])
    if np.isnan(value):
        raise UntestableError(
            f"The {statistic.label} of these maps is undefined (NaN). Try another statistic."
        )
    naive = statistic.naive_pvalue(value, x, y, settings.alternative)
    return {"statistic": value, "naive_pvalue": naive}


def summarise_null(null: Array) -> Outcome:
    """Describe the draws of a statistic, refusing to go on if all of them failed."""
    usable = null[~np.isnan(null)]
    if not len(usable):
        raise UntestableError(
            "Every draw failed: none left enough varying cells to compute the statistic. Raise "
            "n, or use a method whose gaps stay in place, such as dtcwt_synth."
        )
    with np.errstate(invalid="ignore"):
        mean, std = usable.mean(), usable.std()
    return {"null_distribution": null, "null_mean": mean, "null_std": std, "n_draws": len(usable)}
