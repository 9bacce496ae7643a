"""The question whether two maps are associated."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xsurrogate._analysis.association.batches import Batches
from xsurrogate._analysis.association.settings import TREND, resolve_settings
from xsurrogate._analysis.association.trial import SurrogateTest, Trial
from xsurrogate._analysis.common.metadata import callable_name
from xsurrogate._analysis.common.variables import LONG_NAMES
from xsurrogate._analysis.driver.options import takes
from xsurrogate._analysis.driver.question import Question, Unit, Variable
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.units import Units
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import Grid
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.times import pixels_of, with_crs
from xsurrogate._stats.method import Method, Outcome, Pair, Settings
from xsurrogate._stats.octaves import octave_scales
from xsurrogate._stats.pyramid.method import pyramid_cost, reader_for
from xsurrogate._stats.pyramid.reading import Reader
from xsurrogate._stats.pyramid.statistics import compare
from xsurrogate._stats.pyramid.variables import Variables
from xsurrogate._stats.scoring import SCALE_VARIABLES
from xsurrogate._stats.statistics import Custom
from xsurrogate._stats.studentised import SCORE_VARIABLES, null_score_variables

_SIDES = ("none", "self", "other", "both")


@dataclass(frozen=True, eq=False)
class Association(Question):
    """The inputs are the two maps, then those to control for, and last any weights."""

    method: Method
    settings: Settings
    #: Which of the maps hold classes.
    nominal: tuple[bool, ...]
    #: The names of the maps to control for.
    given: tuple[str, ...] = ()
    #: False if ``randomize`` was given to a method that has no use for it.
    records_side: bool = True

    kind = "test"
    reserved = ("surrogate", "scale")

    @classmethod
    def of(cls, inputs: Sequence[Input], method: Method, **options: Any) -> "Association":
        """Fill in the options' defaults, for two maps and any to control for."""
        x, y, *covariates = inputs
        settings = resolve_settings(x, y, method, **options)
        nominal = [settings.statistic.x_nominal, settings.statistic.y_nominal]
        nominal += [one.meaning.nominal for one in covariates] + [False] * settings.weighted
        return cls(
            method,
            settings,
            tuple(nominal),
            tuple(one.name or "a map" for one in covariates),
            options["randomize"] is None or takes(method.family, "randomize"),
        )

    @property
    def options(self) -> dict[str, Any]:
        settings, statistic = self.settings, self.settings.statistic
        name = (
            callable_name(statistic.function) if isinstance(statistic, Custom) else statistic.name
        )
        return {
            "method": self.method.name,
            "method_options": self.method.options,
            "statistic": name,
            "n": settings.n if self.method.draws else 0,
            "alternative": settings.alternative,
            "randomize": settings.randomize if self.records_side else None,
            "categorical": _SIDES[statistic.x_nominal + 2 * statistic.y_nominal],
            "given": ", ".join([*self.given, *[TREND] * settings.trend]) or None,
            "by_scale": settings.by_scale,
            "match_scales": settings.match_scales,
            "studentize": settings.studentize,
            "early_stop": settings.early_stop,
        }

    def variables(self, typical: Geometry) -> dict[str, Variable]:
        settings, own = self.settings, self.method.variables
        names = {"statistic": self.method.label(settings)}
        names |= {
            name: LONG_NAMES[name] for name in ("pvalue", "naive_pvalue", "null_mean", "null_std")
        }
        names |= {name: text for name, text in own.items() if not name.startswith("n_")}
        names |= {name: LONG_NAMES[name] for name in ("n_valid", "n_draws")} | own
        names["status"], nulls = (
            LONG_NAMES["status"],
            {"null_distribution": "statistic of each draw"},
        )
        if settings.studentize and not settings.by_scale:
            names |= SCORE_VARIABLES
            nulls |= null_score_variables(len(settings.randomised))
        found = {
            name: Variable(text, is_count=name.startswith("n_")) for name, text in names.items()
        }
        if settings.keep_null:
            found |= {
                name: Variable(text, (("surrogate", settings.n),)) for name, text in nulls.items()
            }
        if settings.by_scale:
            scale = (("scale", len(octave_scales(typical))),)
            found |= {name: Variable(text, scale) for name, text in SCALE_VARIABLES.items()}
        return found

    def coords(self, maps: Maps, units: Units) -> Mapping[Hashable, Any]:
        coords, (cube, pixels) = units.coords(maps), _pixels(maps, units)
        coords = coords if pixels is None else with_crs(coords, cube, pixels)
        if not self.settings.by_scale:
            return coords
        attrs = {"long_name": "shortest wavelength of the octave", "units": maps.space.units}
        scales = octave_scales(maps.space.geometry(units.typical))
        return coords | {"scale": ("scale", scales, {k: v for k, v in attrs.items() if v})}

    def about(self, maps: Maps, units: Units) -> dict[str, Any]:
        along = None if _pixels(maps, units)[1] is None else str(maps.space.dims[0])
        return {"along": along, "first": maps.inputs[0].name, "second": maps.inputs[1].name}

    def answer(self, unit: Unit) -> Outcome:
        return self.method.test(self.checked_pair(unit), self.settings, unit.stream)

    def checked_pair(self, unit: Unit) -> Pair:
        """Return a unit's pair if it can be tested, with a warning if the method is liberal."""
        pair = Pair.of(unit.fields, self.settings.weighted)
        pair.check()
        unit.warn([self.method.caution(pair, self.settings)])
        return pair

    def seconds(self, cells: int) -> float:
        return self.method.seconds(cells, self.settings)

    @property
    def draws(self) -> int:
        divisible = isinstance(self.method, SurrogateTest) and not self.settings.early_stop
        return self.settings.n if divisible else 0

    def prepare(self, unit: Unit) -> Trial:
        assert isinstance(self.method, SurrogateTest)
        return Trial(self.checked_pair(unit), self.method, self.settings)

    @property
    def reader(self) -> Reader | None:
        return reader_for(self.nominal, self.settings) if self.method.reads_pieces else None

    def answer_from_moments(self, variables: Variables, stream: Stream, is_alone: bool) -> Outcome:
        return compare(variables, self.settings, stream.seeds(0, 1))

    def batches(self, job: Any) -> Batches | None:
        if not Batches.suit(self.method, self.settings, job.space, job.units):
            return None
        return Batches(self.method, self.settings, job.space, job.units, job.meanings, job.seed)

    @property
    def null(self) -> Any:
        return getattr(self.method, "null", None)

    @property
    def tested_pairs(self) -> list[tuple[int, int]]:
        return [(0, 1)]

    @property
    def is_local(self) -> bool:
        return self.method.is_local

    @property
    def keeps_seam(self) -> bool:
        return not self.settings.studentize

    @property
    def smallest_pvalue(self) -> float:
        return self.settings.smallest_pvalue if self.method.draws else 0.0

    @property
    def pyramid_seconds(self) -> Callable[[int], float] | None:
        return None if self.reader else pyramid_cost(self.settings)

    def working_bytes(self, cells: int) -> int:
        return 40 * self.settings.n


def _pixels(maps: Maps, units: Units) -> tuple[xr.DataArray, Grid | None]:
    """Return the largest input, and its grid if the tests run along time at each of its pixels."""
    cube, dim = max((one.array for one in maps.inputs), key=lambda da: da.ndim), maps.along
    pixels = None if dim is None or dim in units.dims(maps) else pixels_of(cube, dim)
    return cube, pixels if isinstance(pixels, Grid) else None
