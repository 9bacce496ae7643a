"""Reading large maps piece by piece, with the warnings that whole maps get."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xsurrogate._analysis.driver.question import Reducer
from xsurrogate._analysis.driver.whole_globe import uneven_areas_caution
from xsurrogate._core.arrays import Array
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.units import Index, Units
from xsurrogate._kernels.windows import decode_into
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.values import Meaning
from xsurrogate._stats.pyramid.mosaic import Mosaic
from xsurrogate._stats.pyramid.reading import Reader, Survey
from xsurrogate._stats.pyramid.variables import Variables

#: Every so many cells are looked at for nodata that was not declared, besides the extremes.
_SAMPLE_STEP = 61

#: The moments of some pieces, and the relative rounding error of each layer.
Reading = tuple[Mosaic | None, Array]


@dataclass(frozen=True, eq=False)
class PieceReader:
    """The engine's `Piecework` for the pyramid's reader."""

    reader: Reader
    meanings: tuple[Meaning, ...]
    space: Space
    units: Units
    cautions: Cautions
    #: Looks at the stored numbers of a piece for further faults.
    inspect: Callable[..., None]
    #: Gives a unit's record from its variables, which are None if it has no valid cell.
    finish: Callable[[Index, Variables | None], Array]

    @property
    def needs_survey(self) -> bool:
        return self.reader.needs_survey

    def survey(self, cells: int, layers: Sequence[Array]) -> Survey:
        return replace(self.reader, cells=cells).survey(_decoded(layers, self.meanings))

    def join_surveys(self, surveys: Sequence[Survey]) -> Survey:
        return self.reader.joined(surveys)

    def read(
        self, cells: int, layers: Sequence[Array], survey: Survey | None, corner: Index
    ) -> Reading:
        reader, decoded = replace(self.reader, cells=cells), _decoded(layers, self.meanings)
        errors = np.array(
            [m.precision(a.dtype) for m, a in zip(self.meanings, layers, strict=True)]
        )
        for values, meaning in zip(decoded[: len(reader.nominal)], self.meanings, strict=False):
            ends = _extremes(values)
            if np.isnan(ends[0]):
                return None, errors
            self.cautions.give([_sentinel_in(values, ends, meaning)])
        self.inspect(*layers)
        return reader.piece(decoded, survey or reader.survey(decoded), corner), errors

    def join(self, readings: Sequence[Reading]) -> Reading:
        mosaics, errors = zip(*readings, strict=True)
        return Mosaic.joined(mosaics), np.max(errors, axis=0)

    def conclude(self, index: Index, survey: Survey | None, reading: Reading) -> Array:
        mosaic, errors = reading
        if mosaic is None:
            return self.finish(index, None)
        if self.units.are_whole_maps and not self.reader.weighted:
            self.cautions.give([uneven_areas_caution(mosaic.places, self.space)])
        survey = survey or self.reader.survey(np.empty(0))
        return self.finish(
            index, self.reader.variables(mosaic.regrouped(), survey, errors.tolist())
        )


@dataclass(frozen=True, eq=False)
class PieceReducer:
    """The engine's `Piecework` for a question's own `Reducer`. Each piece is read once."""

    reader: Reducer
    meanings: tuple[Meaning, ...]
    space: Space
    units: Units
    cautions: Cautions
    weighted: bool
    #: Gives a unit's record from its reading.
    finish: Callable[[Any], Array]

    needs_survey = False

    def survey(self, cells: int, layers: Sequence[Array]) -> None:
        """There is none."""

    def join_surveys(self, surveys: Sequence[None]) -> None:
        """There are none."""

    def read(self, cells: int, layers: Sequence[Array], survey: None, corner: Index) -> Any:
        """Return the reading of a piece, and the places of a few of its complete cells."""
        decoded = _decoded(layers, self.meanings)
        for values, meaning in zip(decoded, self.meanings, strict=True):
            if not meaning.nominal:
                self.cautions.give([_sentinel_in(values, _extremes(values), meaning)])
        complete = ~np.isnan(decoded[:, ::_SAMPLE_STEP, ::_SAMPLE_STEP]).any(axis=0)
        return self.reader.reduce(decoded, corner), _SAMPLE_STEP * np.argwhere(complete) + corner

    def join(self, readings: Sequence[Any]) -> Any:
        own, places = zip(*readings, strict=True)
        return self.reader.join(own), np.concatenate(places)

    def conclude(self, index: Index, survey: None, reading: Any) -> Array:
        own, places = reading
        if self.units.are_whole_maps and not self.weighted and len(places):
            self.cautions.give([uneven_areas_caution(places, self.space)])
        return self.finish(own)


def _decoded(layers: Sequence[Array], meanings: Sequence[Meaning]) -> Array:
    decoded = np.empty((len(layers), *layers[0].shape))
    for values, stored, meaning in zip(decoded, layers, meanings, strict=True):
        values[:] = stored
        nodata = np.array(meaning.nodata, float)
        decode_into(values.reshape(-1), nodata, *map(float, meaning.bounds))
        meaning.unpack(values)
    return decoded


def _extremes(values: Array) -> list[float]:
    return [extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax)]


def _sentinel_in(values: Array, extremes: list[float], meaning: Meaning) -> str | None:
    return meaning.sentinel_warning(np.append(values.flat[::_SAMPLE_STEP], extremes))
