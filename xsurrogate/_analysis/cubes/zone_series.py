"""The mean series of each zone of a cube, gathered a strip at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.regions import Region
from xsurrogate._spatial.times import FEWEST_STEPS
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.series import SharedTerms, on_shared_steps
from xsurrogate._stats.zone_means import GapPatterns, ZonePanel, step_ranges, with_ties, zone_sums

#: A zone is warned of if its pixels see less than this share of a change for themselves. Where
#: their errors are independent, the variance of a slope is too small by that factor.
_WEAK_LINKAGE, _NO_LINKAGE = 0.7, 1e-9
_TURNOVER = (
    "In some zones, few pixels are seen both early and late, so a change is hard to tell from a "
    "change of pixels, and p-values may be too small. Keep the pixels that are seen throughout."
)
_NO_OVERLAP = (
    "Some zones are not tested, since the predictor changes only when their pixels do. Use pixels "
    "that are seen on both sides of the change."
)


class _Totals(NamedTuple):
    """What the strips so far say of one zone. Sums and ranges have a row for each cube."""

    sums: Any
    ranges: Any
    pixels: int
    patterns: tuple[GapPatterns, ...]


@dataclass(frozen=True, eq=False)
class ZoneMeans:
    """The engine's `StripWork`. A strip of weights, if any, follows those of the cubes."""

    regions: tuple[Region, ...]
    decoders: tuple[Decoder, ...]
    shared: SharedTerms
    #: The (term, step) changes that are looked for.
    signals: Array
    warning_log: WarningLog

    blank = np.zeros((), [])
    finish_reads = ()

    @property
    def finished(self) -> dict[str, tuple[tuple[int, ...], Any]]:
        zones, steps = len(self.regions), self.shared.steps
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
        position, weights = np.cumsum(wanted) - 1, weights[wanted].astype(float)
        bits = np.packbits(~np.isnan(batches[0]), axis=1)
        sums = np.zeros((len(members), len(batches), 2, self.shared.steps))
        ranges = np.empty_like(sums)
        counts, patterns = (
            np.zeros((len(members), 2), np.int64),
            [GapPatterns(bits[:0], weights[:0])],
        )
        for i, places in enumerate(members.values()):
            own = position[places[wanted[places]]]
            sums[i] = [zone_sums(batch[own], weights[own], self.shared) for batch in batches]
            ranges[i] = [step_ranges(batch[own]) for batch in batches]
            patterns.append(GapPatterns.of(bits[own], weights[own]))
            counts[i] = len(own), len(patterns[-1].bits)
        gaps = map(np.concatenate, zip(*patterns, strict=True))
        return [np.empty((0, 0)), np.array(list(members), int), sums, ranges, counts, *gaps]

    def gather(self, total: Any, rows: slice, *partials: Array) -> Any:
        # Update only the zones in this strip, so the cost does not grow with the total.
        totals, (zones, sums, ranges, counts, *gaps) = dict(total or {}), partials
        bits, weights = (np.split(array, counts[:, 1].cumsum()) for array in gaps)
        for i, zone in enumerate(zones):
            earlier = totals.get(zone, _Totals(0, -np.inf, 0, ()))
            totals[zone] = _Totals(
                earlier.sums + sums[i],
                np.maximum(earlier.ranges, ranges[i]),
                earlier.pixels + counts[i, 0],
                (*earlier.patterns, GapPatterns(bits[i], weights[i])),
            )
        return totals

    def finish(self, summary: Any, *maps: Array) -> dict[str, Array]:
        series = np.full(self.finished["series"][0], np.nan)
        counts = np.zeros(len(self.regions), np.int64)
        for zone, totals in summary.items():
            counts[zone] = totals.pixels
            if not totals.pixels:
                continue
            panel = ZonePanel(GapPatterns.joined(totals.patterns), self.shared, self.signals)
            if panel.linkage < _WEAK_LINKAGE:
                self.warning_log.warn([_TURNOVER if panel.linkage > _NO_LINKAGE else _NO_OVERLAP])
            if panel.linkage > _NO_LINKAGE:
                series[:, zone] = [
                    *map(with_ties, map(panel.mean_series, totals.sums), totals.ranges)
                ]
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
