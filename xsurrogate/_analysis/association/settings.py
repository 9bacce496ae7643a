"""Checking the options of a test, and filling in their defaults."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import xarray as xr

from xsurrogate._analysis.common.methods import MethodLike, is_raster_default, resolve_method
from xsurrogate._analysis.driver.options import check_options, takes
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.sampling import points_among
from xsurrogate._spatial.space import Grid, require_dataarray
from xsurrogate._spatial.stacks import reference_of
from xsurrogate._stats.method import Method, Settings
from xsurrogate._stats.pvalues import ALTERNATIVES
from xsurrogate._stats.statistics import AUC, Pearson, Statistic, StatisticLike, choose_statistic
from xsurrogate.nulls import DTCWTSynth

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
TREND = "trend"

Given: TypeAlias = xr.DataArray | xr.Dataset | str | Sequence[xr.DataArray | str] | None


def method_for(method: MethodLike, inputs: Sequence[Input], nominal: bool) -> Method:
    """Return the test of some inputs, by default the one that suits their cells.

    `nominal` says that both maps of the pair hold classes.
    """
    space = reference_of(inputs).space
    if method is None or (is_raster_default(method) and reads_rasters_at_points(inputs)):
        # msr draws quantities, and two maps of classes have none.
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
    early_stop: bool = False,
    keep_null: bool | None = None,
    keeps_by_default: bool = False,
    weighted: bool = False,
) -> Settings:
    """Return the settings for two maps, refusing any that the method cannot honour."""
    check_count("n", n, maximum=MAX_DRAWS)
    check_choice("alternative", alternative, (*ALTERNATIVES, None))
    check_choice("randomize", randomize, ("self", "other", "both", "each", None))
    nominal = [x.meaning.nominal, y.meaning.nominal]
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
    asked |= {"early_stop": early_stop, "cell_weights": weighted, "given": settings.partial}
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
