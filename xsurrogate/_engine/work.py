"""What the engine asks of an analysis."""

from collections.abc import Sequence
from typing import Any, Protocol

from xsurrogate._core.arrays import Array
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.units import Index, Units


class Piecework(Protocol):
    """Reduces a large unit piece by piece. A piece is a layer for each map, of at most 1024².

    If it `needs_survey`, the unit is read twice: the survey of all pieces goes to each reading.
    """

    @property
    def needs_survey(self) -> bool: ...

    def survey(self, cells: int, layers: Sequence[Array]) -> Any:
        """Look through a piece of a unit of so many cells."""

    def join_surveys(self, surveys: Sequence[Any]) -> Any:
        """Return the survey of several pieces."""

    def read(self, cells: int, layers: Sequence[Array], survey: Any, corner: Index) -> Any:
        """Reduce a piece, whose first cell is this one of the unit's frame."""

    def join(self, readings: Sequence[Any]) -> Any:
        """Return the reading of several pieces."""

    def conclude(self, index: Index, survey: Any, reading: Any) -> Array:
        """Return a unit's record from the reading of all its pieces."""


class Work(Protocol):
    """Everything but the pixels, which come as layers of shape (*stack, *space).

    Each unit gives one record. Many units go to `run_block`, a block of pixels at a time. A
    few large ones are each prepared once, scored in parts, and concluded.
    """

    @property
    def units(self) -> Units: ...

    @property
    def cautions(self) -> Cautions: ...

    @property
    def blank(self) -> Array:
        """The record of a unit that was not worked on."""

    @property
    def draws(self) -> int:
        """How many draws a unit has that can be scored in parts; 0 if it cannot be divided."""

    @property
    def piecework(self) -> Piecework | None:
        """What takes large whole maps and zones in pieces, if the method can."""

    def seconds(self, cells: int) -> float:
        """Return the rough cost of a unit."""

    def run_block(self, first: Index, counts: Index, *layers: Array) -> Array:
        """Return the records of a block of units. The layers start at its first cell."""

    def prepare(self, index: Index, *stored: Array) -> Any:
        """Do what all parts of a unit share."""

    def score(self, index: Index, prepared: Any, start: int, stop: int) -> Sequence[Array]:
        """Return the scores of some draws."""

    def conclude(self, prepared: Any, parts: list[Sequence[Array]]) -> Array:
        """Return a unit's record from all its scores."""
