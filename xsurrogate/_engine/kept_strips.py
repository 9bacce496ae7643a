"""The strips of one layer of a cube in a checkpoint.

What a strip adds to the summary of its layer can be many times its records. So that part is kept
only until a stored summary includes it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from xsurrogate._core.arrays import Array
from xsurrogate._engine.checkpoint import Checkpoint, keep, part_name, restore
from xsurrogate._engine.packing import packed, unpacked
from xsurrogate._engine.warning_log import WarningLog

_STRIPS_A_SUMMARY = 8


class Summary(NamedTuple):
    """What has been gathered of the first so many strips."""

    strips: int = 0
    total: Any = None


@dataclass(frozen=True)
class KeptStrips:
    """Saves and restores the `count` strips of a layer."""

    checkpoint: Checkpoint
    layer: int
    count: int

    def finished(self) -> set[int]:
        """Return the strips that an earlier run left nothing to do on."""
        has, gathered = self.checkpoint.has, self._stored().strips
        return {
            i
            for i in range(self.count)
            if has(self._name("strip", i)) and (i < gathered or has(self._name("addition", i)))
        }

    def save(self, i: int, log: WarningLog, records: Array, addition: Sequence[Array]) -> None:
        """Keep a strip."""
        keep(self.checkpoint, self._name("strip", i), log, [records])
        self.checkpoint.save(self._name("addition", i), addition)

    def restore(self, i: int, log: WarningLog) -> tuple[Array, Sequence[Array] | None]:
        """Return a strip's records, and its addition unless the stored summary has that."""
        records = restore(self.checkpoint, self._name("strip", i), log)
        return records, self.checkpoint.load(self._name("addition", i))

    def summary_with(self, i: int) -> Summary:
        """Return the stored summary, which must include a strip."""
        if (summary := self._stored()).strips <= i:
            raise ValueError(
                f"{self.checkpoint.folder} lost strip {i} during the run. Run it again."
            )
        return summary

    def update(self, summary: Summary) -> None:
        """Store a summary now and then, in place of the additions that it includes."""
        if summary.strips % _STRIPS_A_SUMMARY and summary.strips < self.count:
            return
        # After the loss of a worker, earlier strips may be gathered again.
        if (before := self._stored().strips) < summary.strips:
            self.checkpoint.save(self._name("summary"), packed(summary))
            for i in range(before, summary.strips):
                self.checkpoint.discard(self._name("addition", i))

    def _stored(self) -> Summary:
        found = self.checkpoint.load(self._name("summary"))
        return Summary() if found is None else unpacked(found)

    def _name(self, kind: str, *index: int) -> str:
        return part_name(kind, (self.layer, *index))
