"""The mean series of each zone of a cube, gathered a strip at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.regions import Region
from xsurrogate._spatial.times import FEWEST_STEPS
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.series import on_shared_steps
from xsurrogate._stats.zone_means import climatology, mean_series, zone_sums


@dataclass(frozen=True, eq=False)
class ZoneMeans:
    """The engine's `StripWork`. A strip of weights, if any, follows those of the cubes."""

    regions: tuple[Region, ...]
    decoders: tuple[Decoder, ...]
    #: The (step, term) columns of the seasons, and of the changes that are looked for.
    seasons: Array
    signals: Array
    warning_log: WarningLog

    blank = np.zeros((), [])
    finish_reads = ()

    @property
    def finished(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        zones, steps = len(self.regions), len(self.seasons)
        return {
            "series": ((len(self.decoders), zones, steps), float),
            "n_cells": ((zones,), np.int64),
        }

    def run(self, rows: slice, *strips: Array) -> Sequence[Array]:
        height, width = strips[0].shape[:2]
        flat = [strip.reshape(height * width, -1) for strip in strips]
        weights = flat[-1][:, 0] if len(flat) > len(self.decoders) else np.ones(height * width)
        members, wanted = dict(self._members(rows, width)), np.zeros(height * width, bool)
        for places in members.values():
            wanted[places] = True
        wanted &= weights > 0
        batches = on_shared_steps(
            [m.decode(v[wanted]) for m, v in zip(self.decoders, flat, strict=False)]
        )
        self.warning_log.warn(map(Decoder.sentinel_warning, self.decoders, batches))
        # A pixel's climatology cannot be estimated from a few steps.
        enough = np.count_nonzero(~np.isnan(batches[0]), axis=1) >= FEWEST_STEPS
        wanted[wanted], batches = enough, [batch[enough] for batch in batches]
        usual = [climatology(batch, self.seasons, self.signals) for batch in batches]
        position, weights = np.cumsum(wanted) - 1, weights[wanted]
        sums = np.zeros((len(members), len(batches), 4, len(self.seasons)))
        counts = np.zeros(len(members), np.int64)
        for i, places in enumerate(members.values()):
            own = position[places[wanted[places]]]
            pairs = zip(batches, usual, strict=True)
            sums[i], counts[i] = (
                [zone_sums(b[own], u[own], weights[own]) for b, u in pairs],
                len(own),
            )
        return [np.empty((0, 0)), np.array(list(members), int), sums, counts]

    def gather(self, total: Any, rows: slice, *partials: Array) -> Any:
        # Update only the zones in this strip, so the cost does not grow with the total.
        totals = dict(total or {})
        for zone, sums, count in zip(*partials, strict=True):
            earlier = totals.get(zone, (0, 0))
            totals[zone] = earlier[0] + sums, earlier[1] + count
        return totals

    def finish(self, summary: Any, *maps: Array) -> dict[str, Array]:
        series = np.full(self.finished["series"][0], np.nan)
        counts = np.zeros(len(self.regions), np.int64)
        for zone, (sums, count) in summary.items():
            series[:, zone], counts[zone] = mean_series(sums), count
        return {"series": series, "n_cells": counts}

    @cached_property
    def _row_spans(self) -> Array:
        return np.array([(one.frame[0].start, one.frame[0].stop) for one in self.regions]).T

    def _members(self, rows: slice, width: int) -> Iterator[tuple[int, Array]]:
        """Yield each zone that a strip touches, with the places of its pixels in the strip."""
        tops, bottoms = self._row_spans[0].clip(rows.start), self._row_spans[1].clip(max=rows.stop)
        for zone in np.flatnonzero(tops < bottoms).tolist():
            region = self.regions[zone]
            first, *across = region.frame
            down = slice(int(tops[zone]) - first.start, int(bottoms[zone]) - first.start)
            part = region.part((down, *(slice(0, side) for side in region.shape[1:])))
            row, column = np.nonzero(part.inside().reshape(down.stop - down.start, -1))
            # Round the globe, a frame may run on past the last column.
            column = (column + (across[0].start if across else 0)) % width
            yield zone, (row + tops[zone] - rows.start) * width + column
