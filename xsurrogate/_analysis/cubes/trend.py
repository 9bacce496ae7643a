"""The trend of every pixel of a cube."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._analysis.cubes.inputs import Cubes
from xsurrogate._analysis.cubes.job import Job
from xsurrogate._analysis.cubes.results import maps_of, sources_of
from xsurrogate._core.checks import MAX_DRAWS, check_between, check_choice, check_count
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._stats.series import Trend

_CYCLE_LEFT_IN = (
    "The series have a strong annual cycle, which hides a trend and can bias it. Remove it with "
    "season='month'."
)


def trend(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    n: int = 999,
    confidence: float = 0.95,
    season: bool | str | int | xr.DataArray | None = None,
    alternative: str = "two-sided",
    rng: Seed = None,
) -> xr.Dataset:
    """Fit and test a straight line through time at every pixel, and test the field as a whole.

    The slope is that of least squares. Its p-value and interval allow for errors that fade
    by a constant share each step (AR(1)), and for doubt about that share. They come from the
    pixel's own series alone. Steps may be uneven, and gaps may differ from pixel to pixel.

    Parameters
    ----------
    da : xarray.DataArray
        A cube, series at points, or one series.
    dim : str
        The dimension along time. It holds dates of any calendar or time zone, years, counts
        such as "months since 2001-01-01", digits such as 20010131, or plain numbers.
    n : int
        The number of draws for the field and its clusters.
    confidence : float
        The share of intervals that should hold the true slope.
    season : bool, str, int or xarray.DataArray, optional
        A cycle to remove: ``"month"`` or ``"quarter"`` for a mean of each; True for monthly
        means, or harmonics if steps are shorter; a number of steps; or a label for each step.
    alternative : {"two-sided", "greater", "less"}
        Whether any trend counts, or only a rise or a fall. The interval is two-sided.
    rng : int or numpy.random.Generator, optional
        The seed. Results do not depend on chunks, scheduler or workers.

    Returns
    -------
    xarray.Dataset
        Maps of ``slope``, ``slope_low`` and ``slope_high``, per year for dates; ``pvalue``,
        ``qvalue``, ``naive_pvalue``, ``autocorrelation``, ``n_valid`` and ``status``.
        ``field_pvalue`` says whether there is a trend anywhere. ``cluster`` numbers the patches
        that stand out, and ``cluster_pvalue`` is adjusted for the whole field; it is 1 outside
        them. The result is lazy if the cube is.

    References
    ----------
    Livezey and Chen (1983), Monthly Weather Review 111: 46. Cortés, Mahecha, Reichstein and
    Brenning (2020), Environmental and Ecological Statistics 27: 293.
    """
    check_count("n", n, maximum=MAX_DRAWS)
    check_between("confidence", confidence, 0.5, 1 - 1e-9)
    check_choice("alternative", alternative, ("two-sided", "greater", "less"))
    cubes, seed = Cubes.of([da], dim, None), resolve_seed(rng)
    times, removed = cubes.times, season is not None and season is not False
    shared = times.season_columns(season) if removed else np.empty((len(times.values), 0))
    left_in = (
        {_CYCLE_LEFT_IN: times.season_columns(True)} if times.has_seasons and not removed else {}
    )
    method = Trend(times.gaps, confidence, alternative, int(n), seed)
    sources = (times.values - times.values[0], *sources_of(cubes))
    units = {"units": f"{da.attrs.get('units', '')} per {times.unit}".strip()}
    about = {
        "slope": {"long_name": "trend"} | units,
        "slope_low": {"long_name": f"lower end of the trend's {100 * confidence:g}% interval"}
        | units,
        "slope_high": {"long_name": f"upper end of the trend's {100 * confidence:g}% interval"}
        | units,
    }
    result = maps_of(Job(method, sources, shared, left_in, False, True), cubes, about)
    result.attrs = result_attrs(
        "trend",
        seed,
        along=str(dim),
        **times.record,
        n=int(n),
        confidence=confidence,
        alternative=alternative,
        season=("labels" if isinstance(season, xr.DataArray) else str(season)) if removed else None,
        first=None if da.name is None else str(da.name),
    )
    return result
