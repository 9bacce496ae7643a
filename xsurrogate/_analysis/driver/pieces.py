"""Reading large maps piece by piece, with the warnings that whole maps get."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsurrogate._analysis.driver.data_warnings import uneven_areas_warning
from xsurrogate._analysis.driver.question import Reducer
from xsurrogate._core.arrays import Array
from xsurrogate._engine.units import Index, Units
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._kernels.windows import decode_into
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.values import Decoder
from xsurrogate._stats.pyramid.mosaic import Mosaic
from xsurrogate._stats.pyramid.reading import FirstPass, MomentReader
from xsurrogate._stats.pyramid.variables import Variables

#: Every so many cells are looked at for nodata that was not declared, besides the extremes.
_SAMPLE_STEP = 61

#: The moments of some pieces, and the relative rounding error of each layer.
Aggregate = tuple[Mosaic | None, Array]


@dataclass(frozen=True, eq=False)
class PieceReader:
    """The engine's `TiledReduction` for the pyramid's reader."""

    reader: MomentReader
    decoders: tuple[Decoder, ...]
    space: Space
    units: Units
    warning_log: WarningLog
    #: Looks at the stored numbers of a piece for further faults.
    inspect: Callable[..., None]
    #: Gives a unit's record from its variables, which are None if it has no valid cell.
    finish: Callable[[Index, Variables | None], Array]

    @property
    def needs_first_pass(self) -> bool:
        return self.reader.needs_first_pass

    def first_pass(self, cells: int, layers: Sequence[Array]) -> FirstPass:
        return replace(self.reader, cells=cells).first_pass(_decoded(layers, self.decoders))

    def join_first_passes(self, first_passes: Sequence[FirstPass]) -> FirstPass:
        return self.reader.joined(first_passes)

    def read(
        self, cells: int, layers: Sequence[Array], first_pass: FirstPass | None, corner: Index
    ) -> Aggregate:
        reader, decoded = replace(self.reader, cells=cells), _decoded(layers, self.decoders)
        errors = np.array(
            [m.precision(a.dtype) for m, a in zip(self.decoders, layers, strict=True)]
        )
        for values, decoder in zip(decoded[: len(reader.nominal)], self.decoders, strict=False):
            ends = _extremes(values)
            if np.isnan(ends[0]):
                return None, errors
            self.warning_log.warn([_sentinel_in(values, ends, decoder)])
        self.inspect(*layers)
        return reader.piece(decoded, first_pass or reader.first_pass(decoded), corner), errors

    def join(self, aggregates: Sequence[Aggregate]) -> Aggregate:
        mosaics, errors = zip(*aggregates, strict=True)
        return Mosaic.joined(mosaics), np.max(errors, axis=0)

    def conclude(self, index: Index, first_pass: FirstPass | None, aggregate: Aggregate) -> Array:
        mosaic, errors = aggregate
        if mosaic is None:
            return self.finish(index, None)
        if self.units.are_whole_maps and not self.reader.weighted:
            self.warning_log.warn([uneven_areas_warning(mosaic.places, self.space)])
        first_pass = first_pass or self.reader.first_pass(np.empty(0))
        return self.finish(
            index, self.reader.variables(mosaic.regrouped(), first_pass, errors.tolist())
        )


@dataclass(frozen=True, eq=False)
class PieceReducer:
    """The engine's `TiledReduction` for a question's own `Reducer`. Each piece is read once."""

    reader: Reducer
    decoders: tuple[Decoder, ...]
    space: Space
    units: Units
    warning_log: WarningLog
    weighted: bool
    #: Gives a unit's record from its aggregate.
    finish: Callable[[Any], Array]

    needs_first_pass = False

    def first_pass(self, cells: int, layers: Sequence[Array]) -> None:
        """Do nothing: a `Reducer` needs no first pass."""

    def join_first_passes(self, first_passes: Sequence[None]) -> None:
        """Do nothing: a `Reducer` needs no first pass."""

    def read(self, cells: int, layers: Sequence[Array], first_pass: None, corner: Index) -> Any:
        """Return the aggregate of a piece, and the places of a few of its complete cells."""
        decoded = _decoded(layers, self.decoders)
        for values, decoder in zip(decoded, self.decoders, strict=True):
            if not decoder.nominal:
                self.warning_log.warn([_sentinel_in(values, _extremes(values), decoder)])
        complete = ~np.isnan(decoded[:, ::_SAMPLE_STEP, ::_SAMPLE_STEP]).any(axis=0)
        return self.reader.reduce(decoded, corner), _SAMPLE_STEP * np.argwhere(complete) + corner

    def join(self, aggregates: Sequence[Any]) -> Any:
        own, places = zip(*aggregates, strict=True)
        return self.reader.join(own), np.concatenate(places)

    def conclude(self, index: Index, first_pass: None, aggregate: Any) -> Array:
        own, places = aggregate
        if self.units.are_whole_maps and not self.weighted and len(places):
            self.warning_log.warn([uneven_areas_warning(places, self.space)])
        return self.finish(own)


def _decoded(layers: Sequence[Array], decoders: Sequence[Decoder]) -> Array:
    decoded = np.empty((len(layers), *layers[0].shape))
    for values, stored, decoder in zip(decoded, layers, decoders, strict=True):
        values[:] = stored
        nodata = np.array(decoder.nodata, float)
        decode_into(values.reshape(-1), nodata, *map(float, decoder.bounds))
        decoder.unpack(values)
    return decoded


def _extremes(values: Array) -> list[float]:
    return [extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax)]


def _sentinel_in(values: Array, extremes: list[float], decoder: Decoder) -> str | None:
    return decoder.sentinel_warning(np.append(values.flat[::_SAMPLE_STEP], extremes))
