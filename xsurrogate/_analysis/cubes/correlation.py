"""The test of association along time, at every pixel of a cube."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.settings import TREND, terms_of
from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._analysis.cubes.inputs import Cubes
from xsurrogate._analysis.cubes.job import Job
from xsurrogate._analysis.cubes.results import maps_of, sources_of
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._stats.pvalues import ALTERNATIVES
from xsurrogate._stats.series import Correlation
from xsurrogate._stats.statistics import STATISTICS
from xsurrogate.nulls import CosineFlip

SEASON = "season"
_LEFT_IN = (
    "Both series have a strong {}, which alone makes them correlate, and hides whether anything "
    "else does. Remove it with given={!r}."
)
STATISTICS_ALONG_TIME = ("pearson", "spearman")


def correlate_along_time(
    da: xr.DataArray,
    other: Any,
    dim: Hashable,
    *,
    statistic: Any,
    n: int,
    alternative: str | None,
    given: Any,
    field: bool,
    keep_null: bool | None,
    resampling: str | None,
    rng: Seed,
    **others: Any,
) -> xr.Dataset:
    """Correlate two cubes, or a cube and a series. `association_test` has the options."""
    for name, value in others.items():
        if value is not None and value is not False:
            raise ValueError(
                f"{name}= is not for the default test along time. Drop it, or use method='msr'."
            )
    statistic, alternative = statistic or "pearson", alternative or "two-sided"
    check_choice("statistic along time, unless method='msr',", statistic, STATISTICS_ALONG_TIME)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_count("n", n, maximum=MAX_DRAWS)
    words = [term for term in terms_of(given) if isinstance(term, str)]
    series = [term for term in terms_of(given) if not isinstance(term, str)]
    for word in words:
        check_choice("word for given", word, (SEASON, TREND))
    # The first is flipped. A plain series is the likelier to be complete.
    pair = sorted([da, other], key=lambda array: getattr(array, "ndim", 0))
    cubes, seed = Cubes.of([*pair, *series], dim, resampling), resolve_seed(rng)
    times = cubes.times
    patterns = {TREND: times.values[:, None] - times.values[0]}
    if times.has_seasons or SEASON in words:
        patterns[SEASON] = times.season_columns(True)
    shared = np.hstack(
        [np.empty((len(times.values), 0)), *(patterns[word] for word in sorted(set(words)))]
    )
    left_in = {
        _LEFT_IN.format("annual cycle" if word == SEASON else word, word): columns
        for word, columns in patterns.items()
        if word not in words
    }
    method = Correlation(shared, alternative, int(n), seed)
    job = Job(
        method,
        tuple(sources_of(cubes)),
        shared,
        left_in,
        statistic == "spearman",
        bool(field),
        bool(keep_null),
    )
    label = "partial " * bool(words or series) + STATISTICS[statistic].label
    result = maps_of(job, cubes, {"statistic": {"long_name": label}})
    result.attrs = result_attrs(
        "test",
        seed,
        along=str(dim),
        **times.record,
        method=CosineFlip.name,
        statistic=statistic,
        n=int(n),
        alternative=alternative,
        given=", ".join([*(str(z.name or "a series") for z in series), *words]) or None,
        field=bool(field),
        resampling=resampling,
        first=None if da.name is None else str(da.name),
        second=None if other.name is None else str(other.name),
    )
    return result
