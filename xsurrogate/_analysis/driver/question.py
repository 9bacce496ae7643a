"""What the driver asks of a question, what it hands it, and the record that it keeps of a unit."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import CAUTION, LONG_NAMES, Caution
from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.units import Units
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.method import Outcome, Status
from xsurrogate._stats.pyramid.reading import MomentReader
from xsurrogate._stats.pyramid.variables import Variables


@dataclass(frozen=True)
class Variable:
    """One variable of a result. It is NaN, or 0 if a count, wherever it was not worked out."""

    long_name: str
    #: Its own dimensions with their sizes, which come before those of the stack and the units.
    dims: tuple[tuple[str, int], ...] = ()
    is_count: bool = False
    units: str = ""


@dataclass(frozen=True, eq=False)
class Unit:
    """The maps of one whole map, window or zone, cut to the box around the cells that they share.

    Each map keeps its own gaps. Weights are positive, and missing where a cell is left out.
    """

    maps: Sequence[Field]
    weights: Field | None
    stream: Stream
    #: Gives each of some warnings, once a call.
    announce: Callable[[Sequence[str | None]], None]
    #: Whether it is the only unit. What would be a status among others is then an error.
    is_alone: bool
    #: The warnings about this unit so far.
    doubts: list[str] = field(default_factory=list)

    def warn(self, messages: Sequence[str | None]) -> None:
        """Give warnings about this unit, which its result then keeps. None is no warning."""
        self.doubts.extend(filter(None, messages))
        self.announce(messages)

    @property
    def fields(self) -> list[Field]:
        """The maps, and last any weights."""
        return [*self.maps, *([self.weights] if self.weights else [])]

    @cached_property
    def valid(self) -> Array:
        """True where every map has a value."""
        return reduce(np.logical_and, (one.valid for one in self.fields))


class Draws(Protocol):
    """One unit, prepared. Its draws can be scored in any number of parts, anywhere."""

    def score(self, seeds: Array) -> Sequence[Array]:
        """Return the scores of some draws."""

    def conclude(self, parts: list[Sequence[Array]]) -> Outcome:
        """Return the unit's variables from all its scores, in order."""


class Reducer(Protocol):
    """Sums up any piece of some maps, so that the sums of all pieces can be joined."""

    @property
    def ranks(self) -> bool:
        """Whether it ranks the values, which pieces allow only roughly."""

    def reduce(self, layers: Array, place: Sequence[int]) -> Any:
        """Return the aggregate of (input, row, column) values. Its ``cells`` counts valid ones."""

    def join(self, aggregates: Sequence[Any]) -> Any:
        """Combine the partial aggregates of several pieces."""


class Question:
    """Something to find out about each unit of some maps.

    A question is a frozen dataclass of its options, with `kind`, `variables` and `answer`. The rest
    is there for speed. It holds no maps, since it is sent to every task.
    """

    #: What its results are called in their attributes.
    kind: ClassVar[str]
    #: Dimensions that its results may add, and that inputs therefore must not have.
    reserved: ClassVar[tuple[str, ...]] = ()
    #: Whether `finish` sums up the records, which it then gets lazily, as they may be many.
    pools: ClassVar[bool] = False

    @property
    def options(self) -> dict[str, Any]:
        """The options that would repeat it. A result records them."""
        return {}

    def about(self, maps: Maps, units: Units) -> dict[str, Any]:
        """Return what else a result records, such as the names of the maps."""
        return {}

    def variables(self, typical: Geometry) -> Mapping[str, Variable]:
        """Return the variables of its result, for units like this one.

        The driver adds ``n_valid`` and ``status`` unless they are here, and ``qvalue`` if
        ``pvalue`` is.
        """
        raise NotImplementedError

    def for_family(self, tests: int) -> Self:
        """Return the question as it is asked of so many tests, whose q-values go together."""
        return self

    def coords(self, maps: Maps, units: Units) -> Mapping[Hashable, Any]:
        """Return the coordinates of its result."""
        return units.coords(maps)

    def finish(self, result: xr.Dataset) -> xr.Dataset:
        """Put any last touch to a result, which may be lazy."""
        return result

    def answer(self, unit: Unit) -> Outcome:
        """Return the variables of one unit. Raise `UntestableError` if it has none."""
        trial = self.prepare(unit)
        return trial.conclude([trial.score(unit.stream.seeds(0, self.draws))])

    def seconds(self, cells: int) -> float:
        """Return the rough cost of a unit, which sizes tasks."""
        return 1e-3 + 5e-8 * cells

    def forecast(self, cells: int) -> float:
        """Return the cost to tell the user. Unlike `seconds`, it may come from a timing."""
        return self.seconds(cells)

    # A question with many slow draws can have those of one large unit shared among tasks.

    @property
    def draws(self) -> int:
        """How many draws a unit has that can be scored in parts; 0 if it cannot be divided."""
        return 0

    @property
    def stops_early(self) -> bool:
        """Whether later parts may be spared. What `prepare` gives has ``is_settled(parts)``."""
        return False

    def prepare(self, unit: Unit) -> Draws:
        """Do what all parts of a unit share."""
        raise NotImplementedError

    # A question that needs only moments or other sums can have large units read piece by piece.

    @property
    def reader(self) -> MomentReader | Reducer | None:
        """What reduces a piece to those sums: the pyramid's `MomentReader`, or a `Reducer`."""
        return None

    def answer_from_moments(self, variables: Variables, stream: Stream, is_alone: bool) -> Outcome:
        """Return the variables of a unit that the pyramid's reader took in pieces."""
        raise NotImplementedError

    def answer_from_aggregate(self, aggregate: Any) -> Outcome:
        """Return the variables of a unit that a `Reducer` took in pieces."""
        raise NotImplementedError

    # The driver's warnings and checks depend on these.

    @property
    def caution(self) -> Caution | None:
        """What the result records of a unit for which it gave a warning, if it ever gives one."""
        return None

    @property
    def null(self) -> Any:
        """The null model that it draws maps from, if any."""
        return None

    @property
    def tested_pairs(self) -> list[tuple[int, int]]:
        """The pairs of inputs whose relation is tested, which must not both be upsampled."""
        return []

    @property
    def is_local(self) -> bool:
        """Whether it uses only the finest features, so that neither map may be upsampled."""
        return False

    @property
    def keeps_seam(self) -> bool:
        """Whether a global map without gaps is left as it is, and not opened at 180°."""
        return False

    @property
    def smallest_pvalue(self) -> float:
        """The floor that its draws put under a p-value, if more draws would lower it cheaply."""
        return 0.0

    @property
    def pyramid_seconds(self) -> Callable[[int], float] | None:
        """What `seconds` would be with ``method="pyramid"``, if that is the quicker way."""
        return None

    def working_bytes(self, cells: int) -> int:
        """Return the memory that a unit needs beyond its maps."""
        return 0

    def batches(self, job: Any) -> Any:
        """Return what answers many small units at once, as `association.batches` does, if any."""
        return None


def with_status(variables: Mapping[str, Variable], may_warn: bool = False) -> dict[str, Variable]:
    """Return a question's variables, and after them any of the driver's that it lacks."""
    names = ["n_valid", "status"] + [CAUTION] * may_warn
    usual = {name: Variable(LONG_NAMES[name], is_count=True) for name in names}
    return {**variables, **{name: one for name, one in usual.items() if name not in variables}}


def blank_record(variables: Mapping[str, Variable], count_type: type = np.int32) -> Array:
    """Return the record of a unit that was not worked on."""
    kinds = {name: count_type if one.is_count else float for name, one in variables.items()}
    kinds |= dict.fromkeys({"status", CAUTION} & {*kinds}, np.uint8)
    shapes = [tuple(size for _, size in one.dims) for one in variables.values()]
    record = np.zeros((), list(zip(kinds, kinds.values(), shapes, strict=True)))
    for name, kind in kinds.items():
        record[name] = np.nan if kind is float else 0
    record["status"] = Status.TOO_FEW_CELLS
    return record


def enter(record: Any, outcome: Outcome | None) -> None:
    """Fill in a record, unless the unit failed. An array that is too short fills the start."""
    if outcome is None:
        return
    record["status"] = Status.TESTED
    for name in outcome.keys() & record.dtype.names:
        if np.ndim(outcome[name]):
            record[name][: len(outcome[name])] = outcome[name]
        else:
            record[name] = outcome[name]
