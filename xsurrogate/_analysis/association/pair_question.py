"""The question whether two maps are related, and the settings that suit their kinds."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any, Self, TypeAlias

import xarray as xr

from xsurrogate._analysis.association.batches import Batches
from xsurrogate._analysis.association.trial import SurrogateTest, Trial
from xsurrogate._analysis.common.metadata import LONG_NAMES, Caution, callable_name
from xsurrogate._analysis.common.methods import MethodLike, is_raster_default, resolve_method
from xsurrogate._analysis.driver.options import check_options, takes
from xsurrogate._analysis.driver.question import Question, Unit, Variable
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._core.geometry import Geometry
from xsurrogate._core.seeds import Stream
from xsurrogate._engine.units import Units
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.labels import with_place
from xsurrogate._spatial.sampling import points_among
from xsurrogate._spatial.space import Grid, require_dataarray
from xsurrogate._spatial.stacks import Maps, reference_of
from xsurrogate._spatial.times import pixels_of
from xsurrogate._stats.method import Method, Outcome, Pair, Settings
from xsurrogate._stats.octaves import octave_scales
from xsurrogate._stats.pvalues import ALTERNATIVES, USUAL_LEVEL
from xsurrogate._stats.pyramid.method import pyramid_cost, reader_for
from xsurrogate._stats.pyramid.reading import MomentReader
from xsurrogate._stats.pyramid.statistics import compare
from xsurrogate._stats.pyramid.variables import Variables
from xsurrogate._stats.scoring import SCALE_VARIABLES
from xsurrogate._stats.statistics import (
    AUC,
    Custom,
    Pearson,
    Statistic,
    StatisticLike,
    choose_statistic,
)
from xsurrogate._stats.studentised import SCORE_VARIABLES, null_score_variables
from xsurrogate.nulls import DTCWTSynth

_SIDES = ("none", "self", "other", "both")
#: The options that say what is tested, and so carry over to a calibration.
TEST_OPTIONS = (
    "statistic",
    "alternative",
    "randomize",
    "categorical",
    "given",
    "cell_weights",
    "by_scale",
    "match_scales",
    "studentize",
    "early_stop",
)
TREND, AUTO = "trend", "auto"
USUAL_DRAWS = 999

Given: TypeAlias = xr.DataArray | xr.Dataset | str | Sequence[xr.DataArray | str] | None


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
    #: With ``n="auto"``, how many times the fewest draws to take that let one test stand out.
    draws_margin: float | None = None

    kind = "test"
    caution = Caution.UNSUITED_METHOD
    reserved = ("surrogate", "scale")

    @classmethod
    def of(cls, inputs: Sequence[Input], method: Method, **options: Any) -> "Association":
        """Fill in the options' defaults, for two maps and any to control for."""
        x, y, *covariates = inputs
        margin = automatic_draws(method, options)
        settings = resolve_settings(x, y, method, **options)
        nominal = [settings.statistic.x_nominal, settings.statistic.y_nominal]
        nominal += [one.decoder.nominal for one in covariates] + [False] * settings.weighted
        return cls(
            method,
            settings,
            tuple(nominal),
            tuple(one.name or "a map" for one in covariates),
            options["randomize"] is None or takes(method.family, "randomize"),
            margin,
        )

    def for_family(self, tests: int) -> Self:
        if self.draws_margin is None:
            return self
        tails = self.settings.smallest_pvalue * (self.settings.n + 1)
        n = min(ceil(self.draws_margin * round(tails) * tests / USUAL_LEVEL) - 1, MAX_DRAWS)
        return replace(self, settings=replace(self.settings, n=max(n, self.settings.n)))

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
        coords = coords if pixels is None else with_place(coords, cube, pixels)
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
        unit.warn([self.method.warning(pair, self.settings)])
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
    def reader(self) -> MomentReader | None:
        return reader_for(self.nominal, self.settings) if self.method.reads_pieces else None

    def answer_from_moments(self, variables: Variables, stream: Stream, is_alone: bool) -> Outcome:
        return compare(variables, self.settings, stream.seeds(0, 1))

    def batches(self, job: Any) -> Batches | None:
        if not Batches.suit(self.method, self.settings, job.space, job.units):
            return None
        return Batches(self.method, self.settings, job.space, job.units, job.decoders, job.seed)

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


def automatic_draws(method: Method, options: dict[str, Any]) -> float | None:
    """Replace ``n="auto"`` in some options by the fewest draws. Return the margin to size it by."""
    placebo = options.pop("placebo", False)
    if not (isinstance(options["n"], str) and options["n"] == AUTO):
        return None
    options |= {"n": USUAL_DRAWS, "keeps_by_default": False}
    if options["early_stop"] is None:
        options["early_stop"] = takes(method.family, "early_stop")
    # A placebo raises the smallest p-values, by chance alone up to twofold, and more where the
    # method's far tail is too heavy.
    return 5 if placebo else 1.25


def _pixels(maps: Maps, units: Units) -> tuple[xr.DataArray, Grid | None]:
    """Return the largest input, and its grid if the tests run along time at each of its pixels."""
    cube, dim = max((one.array for one in maps.inputs), key=lambda da: da.ndim), maps.along
    pixels = None if dim is None or dim in units.dims(maps) else pixels_of(cube, dim)
    return cube, pixels if isinstance(pixels, Grid) else None


def method_for(method: MethodLike, inputs: Sequence[Input], nominal: bool) -> Method:
    """Return the test of some inputs, by default the one that suits their cells.

    `nominal` says that both maps of the pair hold classes.
    """
    space = reference_of(inputs).space
    if method is None or (is_raster_default(method) and reads_rasters_at_points(inputs)):
        # msr can only randomise a continuous map, so two nominal maps need an analytic test.
        elsewhere = "cerioli" if nominal else "msr"
        method = DTCWTSynth.name if space.kind in DTCWTSynth.supports else elsewhere
    return resolve_method(method, space)


def reads_rasters_at_points(inputs: Sequence[Input]) -> bool:
    """Say whether some inputs are at points, and others are rasters."""
    return points_among(inputs) is not None and any(isinstance(one.space, Grid) for one in inputs)


def resolve_settings(
    x: Input,
    y: Input,
    method: Method,
    *,
    n: int,
    statistic: StatisticLike = None,
    alternative: str | None = None,
    randomize: str | None = None,
    given: Given = None,
    by_scale: bool = False,
    match_scales: bool | None = None,
    studentize: bool | None = None,
    early_stop: bool | None = None,
    keep_null: bool | None = None,
    keeps_by_default: bool = False,
    weighted: bool = False,
) -> Settings:
    """Return the settings for two maps, refusing any that the method cannot honour."""
    check_count("n", n, maximum=MAX_DRAWS)
    check_choice("alternative", alternative, (*ALTERNATIVES, None))
    check_choice("randomize", randomize, ("self", "other", "both", "each", None))
    nominal = [x.decoder.nominal, y.decoder.nominal]
    if method.statistics is not None:
        statistic = statistic or method.statistics[0]
        check_choice(f"statistic for {method.name}", statistic, method.statistics)
    if statistic == AUC.name and not any(nominal):
        nominal = [x.is_zero_or_one, y.is_zero_or_one]
    chosen = choose_statistic(statistic, *nominal)
    maps, trend = split_given(given)
    if (by_scale or match_scales) and not isinstance(chosen, Pearson):
        raise ValueError(
            "by_scale and match_scales correlate within octaves. Use statistic='pearson' or "
            "'spearman'; a map of two classes then counts as 0 and 1."
        )
    if weighted and not isinstance(chosen, Pearson):
        raise ValueError(
            f"cell_weights= weights a correlation, not the statistic {chosen.name!r}. Use "
            "statistic='pearson' or 'spearman'; a map of two classes then counts as 0 and 1. Or "
            "reproject both maps to an equal-area grid."
        )
    if (maps or trend) and chosen.needs_classes:
        raise ValueError(
            f"given= needs a correlation, not {chosen.name}. Use statistic='pearson'; a map of "
            "two classes then counts as 0 and 1."
        )
    studentize = _resolve_studentize(studentize, method, chosen, match_scales)
    if match_scales is None:
        matchable = isinstance(chosen, Pearson) and method.keeps_gaps and not studentize
        matchable = matchable and takes(method.family, "match_scales")
        match_scales = bool(maps or trend) and matchable
    settings = Settings(
        statistic=chosen,
        alternative=alternative or chosen.default_alternative,
        n=int(n),
        randomize=randomize or usual_side(chosen, studentize),
        keep_null=method.draws and (keeps_by_default if keep_null is None else keep_null),
        partial=bool(maps or trend),
        trend=trend,
        by_scale=bool(by_scale),
        match_scales=bool(match_scales),
        studentize=studentize,
        early_stop=bool(early_stop),
        weighted=weighted,
    )
    asked = {"by_scale": by_scale, "match_scales": match_scales, "studentize": studentize}
    asked |= {"early_stop": bool(early_stop), "cell_weights": weighted, "given": settings.partial}
    check_options(method.family, method.name, **asked, randomize=randomize, keep_null=keep_null)
    method.check(settings)
    return settings


def _resolve_studentize(
    asked: bool | None, method: Method, statistic: Statistic, match_scales: bool | None
) -> bool:
    check_choice("studentize", asked, (True, False, None))
    if asked and not statistic.has_correlation:
        raise ValueError(
            f"A {statistic.name} statistic has no standard error here. Drop studentize=True."
        )
    if asked and match_scales:
        raise ValueError("studentize and match_scales are two ways to score. Choose one of them.")
    usual = method.studentize and statistic.has_correlation and not match_scales
    return usual if asked is None else bool(asked)


def usual_side(statistic: Statistic, studentize: bool) -> str:
    """Return which map is randomised unless the user says."""
    if statistic.x_nominal or statistic.y_nominal:
        return "self" if statistic.y_nominal else "other"
    return "each" if studentize else "self"


def terms_of(given: Given) -> list[Any]:
    """Return the maps and the words that were given, in a list."""
    if isinstance(given, xr.Dataset):
        return list(given.data_vars.values())
    return list(given) if isinstance(given, list | tuple) else [given] * (given is not None)


def split_given(given: Given) -> tuple[list[xr.DataArray], bool]:
    """Return the maps to control for, and whether to control for a trend."""
    terms = terms_of(given)
    maps = [term for term in terms if not isinstance(term, str)]
    for term in terms:
        if isinstance(term, str):
            if term != TREND:
                raise ValueError(f"given= takes a map itself, or {TREND!r}, not the text {term!r}.")
        else:
            require_dataarray(term)
    return maps, len(maps) < len(terms)
