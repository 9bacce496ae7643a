"""Reading large maps piece by piece for the pyramid, with the warnings that whole maps get."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xsurrogate._analysis.driver.whole_globe import uneven_areas_caution
from xsurrogate._core.arrays import Array
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.units import Index, Units
from xsurrogate._kernels.windows import decode_into
from xsurrogate._spatial.sentinels import sentinel_among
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
    """The engine's `Piecework`."""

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
        return replace(self.reader, cells=cells).survey(self._decoded(layers))

    def join_surveys(self, surveys: Sequence[Survey]) -> Survey:
        return self.reader.joined(surveys)

    def read(
        self, cells: int, layers: Sequence[Array], survey: Survey | None, corner: Index
    ) -> Reading:
        reader, decoded = replace(self.reader, cells=cells), self._decoded(layers)
        errors = np.array(
            [m.precision(a.dtype) for m, a in zip(self.meanings, layers, strict=True)]
        )
        for values, nominal in zip(decoded, reader.nominal, strict=False):
            ends = [extreme.reduce(values, axis=None) for extreme in (np.fmin, np.fmax)]
            if np.isnan(ends[0]):
                return None, errors
            if not nominal:
                self.cautions.give([sentinel_among(np.append(values.flat[::_SAMPLE_STEP], ends))])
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

    def _decoded(self, layers: Sequence[Array]) -> Array:
        decoded = np.empty((len(layers), *layers[0].shape))
        for values, stored, meaning in zip(decoded, layers, self.meanings, strict=True):
            values[:] = stored
            decode_into(
                values.reshape(-1), np.array(meaning.nodata, float), *map(float, meaning.bounds)
            )
        return decoded
