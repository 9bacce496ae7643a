"""Checking the options of a test, and filling in their defaults."""

import xarray as xr

from xsurrogate._kernels.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._spatial.space import require_dataarray
from xsurrogate._spatial.values import is_nominal
from xsurrogate._stats.method import Method, Settings
from xsurrogate._stats.pvalues import ALTERNATIVES
from xsurrogate._stats.statistics import StatisticLike, choose_statistic

#: The options that say what is tested, and so carry over to a calibration.
TEST_OPTIONS = ("statistic", "alternative", "randomize", "categorical")


def resolve_settings(
    da: xr.DataArray,
    other: xr.DataArray,
    method: Method,
    *,
    n: int,
    statistic: StatisticLike = None,
    alternative: str | None = None,
    randomize: str | None = None,
    categorical: str | None = None,
    keep_null: bool = False,
) -> Settings:
    """Return the settings for two maps, refusing any that the method cannot honour."""
    require_dataarray(other)
    check_count("n", n, maximum=MAX_DRAWS)
    check_choice("alternative", alternative, (*ALTERNATIVES, None))
    check_choice("randomize", randomize, ("self", "other", "both", None))
    check_choice("categorical", categorical, ("self", "other", "both", "none", None))
    x_nominal, y_nominal = (
        categorical in (side, "both") or (categorical != "none" and is_nominal(array))
        for side, array in (("self", da), ("other", other))
    )
    if method.statistics is not None:
        statistic = statistic or method.statistics[0]
        check_choice(f"statistic for {method.name}", statistic, method.statistics)
    chosen = choose_statistic(statistic, x_nominal, y_nominal)
    settings = Settings(
        statistic=chosen,
        alternative=alternative or chosen.default_alternative,
        n=int(n),
        randomize=randomize or ("other" if chosen.x_nominal and not chosen.y_nominal else "self"),
        keep_null=keep_null and method.draws,
    )
    method.check(settings)
    return settings


def check_min_valid(min_valid: float) -> None:
    """Refuse a share of a window that is no share."""
    if not 0 <= min_valid <= 1:
        raise ValueError(f"min_valid is a share of a window, from 0 to 1, not {min_valid!r}.")
