"""What the engine asks of an analysis."""

from collections.abc import Sequence
from typing import Any, Protocol

from xsurrogate._core.arrays import Array
from xsurrogate._engine.units import Index, Units
from xsurrogate._engine.warning_log import WarningLog


class TiledReduction(Protocol):
    """Reduces a large unit piece by piece. A piece is a layer for each map, of at most 1024².

    If it `needs_first_pass`, every piece is read twice, and `read` gets the joined first pass.
    """

    @property
    def needs_first_pass(self) -> bool: ...

    def first_pass(self, cells: int, layers: Sequence[Array]) -> Any:
        """Collect what `read` must know in advance, such as classes, from one piece."""

    def join_first_passes(self, first_passes: Sequence[Any]) -> Any:
        """Combine the first passes of several pieces."""

    def read(self, cells: int, layers: Sequence[Array], first_pass: Any, corner: Index) -> Any:
        """Reduce a piece, whose first cell is this one of the unit's frame."""

    def join(self, aggregates: Sequence[Any]) -> Any:
        """Combine the partial aggregates of several pieces."""

    def conclude(self, index: Index, first_pass: Any, aggregate: Any) -> Array:
        """Return a unit's record from the aggregate of all its pieces."""


class Work(Protocol):
    """Everything but the pixels, which come as layers of shape (*stack, *space).

    Each unit gives one record. Many units go to `run_block`, a block of pixels at a time. A
    few large ones are each prepared once, scored in parts, and concluded.
    """

    @property
    def units(self) -> Units: ...

    @property
    def warning_log(self) -> WarningLog: ...

    @property
    def blank(self) -> Array:
        """The record of a unit that was not worked on."""

    @property
    def draws(self) -> int:
        """How many draws a unit has that can be scored in parts; 0 if it cannot be divided."""

    @property
    def stops_early(self) -> bool:
        """Whether `is_settled` can spare later parts."""

    @property
    def reduction(self) -> TiledReduction | None:
        """What takes large whole maps and zones in pieces, if the method can."""

    def seconds(self, cells: int) -> float:
        """Return the rough cost of a unit. It is the same on every machine."""

    def forecast(self, cells: int) -> float:
        """Return the cost of a unit that the user should expect."""

    def run_block(self, first: Index, counts: Index, *layers: Array) -> Array:
        """Return the records of a block of units. The layers start at its first cell."""

    def prepare(self, index: Index, *stored: Array) -> Any:
        """Do what all parts of a unit share."""

    def score(self, index: Index, prepared: Any, start: int, stop: int) -> Sequence[Array]:
        """Return the scores of some draws."""

    def is_settled(self, prepared: Any, parts: list[Sequence[Array]]) -> bool:
        """Say whether the first scores of a unit are all that it needs."""

    def conclude(self, prepared: Any, parts: list[Sequence[Array]]) -> Array:
        """Return a unit's record from all its scores."""
