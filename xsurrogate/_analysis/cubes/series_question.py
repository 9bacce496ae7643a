"""A question about each pixel's series, and the variables that such questions share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsurrogate._analysis.driver.options import is_set
from xsurrogate._analysis.driver.question import Variable
from xsurrogate._core.arrays import Array
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.seasons import Season, cycle_of, months_of, periods_of
from xsurrogate._spatial.times import Times
from xsurrogate._stats.persistence import ErrorModels
from xsurrogate._stats.seasonal_spread import SeasonalSpread
from xsurrogate._stats.series import SeriesTest, SharedTerms, group_means

PVALUES = {
    "pvalue": Variable("p-value, allowing for persistence in time"),
    "naive_pvalue": Variable("p-value of the ordinary test, which takes steps as independent"),
}
PERSISTENCE = {
    "autocorrelation": Variable("correlation of the errors one step apart"),
    "too_persistent": Variable("1 if the errors persist too long for the record", is_count=True),
}
STEPS = {"n_valid": Variable("steps with a value in every series", is_count=True)}

_CYCLE_LEFT_IN = (
    "The series have a strong annual cycle, which hides a {} and can bias it. Remove it with "
    "season='month'."
)


@dataclass(frozen=True, eq=False)
class SeriesQuestion:
    """The inputs are the predictors, then the response, and then any series to control for."""

    #: What its results are called in their attributes.
    kind: str
    method: SeriesTest
    variables: Mapping[str, Variable]
    #: The options that would repeat it, and what else a result records.
    options: dict[str, Any]
    about: dict[str, Any]
    shared: SharedTerms
    #: Patterns that were left in, each with the warning for series that follow them strongly.
    left_in: Mapping[str, SharedTerms]
    #: The rough cost of one pixel on one thread, which tells the user what to expect.
    seconds: float
    #: A predictor that comes before the inputs: the time itself, for a trend.
    time: Array | None = None
    predictors: int = 1
    #: Whether predictor and response play the same part, so that a pattern must be in both.
    is_symmetric: bool = False
    ranked: bool = False
    tests_field: bool = False
    #: The working memory of one pixel in copies of its series, and of one task in further bytes.
    copies: int = 1
    working_bytes: int = 0


def pixel_seconds(shared: SharedTerms, draws: int = 0) -> float:
    """Return the rough cost of one pixel."""
    step = 5e-8 + 8e-9 * len(shared.columns) + 2e-9 * shared.dummies
    return 6e-6 + shared.steps * step + draws * (7e-9 + 4e-11 * shared.steps)


def seasons_of(
    times: Times, season: Season, sought: str
) -> tuple[SharedTerms, dict[str, SharedTerms]]:
    """Return the cycle that `season=` removes, and any that it leaves in by its warning."""
    if is_set(season):
        return cycle_of(times, season), {}
    cycle = {_CYCLE_LEFT_IN.format(sought): cycle_of(times, True)} if times.has_seasons else {}
    return SharedTerms.constant(len(times.values)), cycle


def error_models(times: Times, spread: SeasonalSpread | None = None) -> ErrorModels:
    """Return the models of the steps' errors, or of their means over months or days."""
    of_steps = ErrorModels(times.positions, times.acquisitions, spread)
    if (found := periods_of(times)) is None:
        return of_steps
    periods = np.unique(found[0], return_inverse=True)[1]
    (middles,) = group_means(times.values[None] - times.values[0], periods)
    return ErrorModels((middles / np.median(np.diff(middles)))[periods], periods, spread, of_steps)


def periods_record(times: Times) -> dict[str, str]:
    """Return what a result records of the periods whose means `error_models` describes."""
    found = periods_of(times)
    return {} if found is None else {"errors_by": found[1]}


def seasonal_spread(times: Times, removed: SharedTerms | None) -> SeasonalSpread:
    """Return the seasons that the spread may follow: the calendar's, and any that are removed."""
    return SeasonalSpread(months_of(times) if times.has_seasons else None, removed)


def season_name(season: Season) -> str | None:
    """Return what a result records of `season=`."""
    return None if not is_set(season) else "labels" if hasattr(season, "dims") else str(season)


def follows_time(one: Input, times: Times) -> bool:
    """Say whether an input is the time axis, in any units, or a count of its steps."""
    if one.numbers.ndim != 1 or not np.isfinite(values := one.values().values).all():
        return False
    clocks = (times.values, np.arange(len(values)))
    # `time.dt.year` of ten monthly years passes this threshold; measured series do not.
    return np.ptp(values) > 0 and any(abs(np.corrcoef(values, c)[0, 1]) > 0.995 for c in clocks)
