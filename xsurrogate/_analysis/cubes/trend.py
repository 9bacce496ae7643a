"""The trend of every pixel of a cube."""

from collections.abc import Hashable

import xarray as xr

from xsurrogate._analysis.common.weights import CellWeights
from xsurrogate._analysis.cubes.along_time import answer_along_time
from xsurrogate._analysis.cubes.inputs import Cubes
from xsurrogate._analysis.cubes.series_question import (
    PERSISTENCE,
    PVALUES,
    STEPS,
    SeriesQuestion,
    error_models,
    periods_record,
    pixel_seconds,
    season_name,
    seasons_of,
)
from xsurrogate._analysis.driver.question import Variable
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._core.checks import MAX_DRAWS, check_between, check_choice, check_count, quoted
from xsurrogate._core.seeds import Seed
from xsurrogate._engine.checkpoint import Folder
from xsurrogate._io.zones import ZonesLike
from xsurrogate._spatial.inputs import Categorical, parse_inputs
from xsurrogate._spatial.seasons import Season, pair_seasons
from xsurrogate._spatial.space import Dims, named_dims
from xsurrogate._spatial.stacks import Resampling
from xsurrogate._spatial.times import time_axis
from xsurrogate._stats.sen import SenTrend
from xsurrogate._stats.trends import Trend

SLOPES = ("ols", "sen")
SIDES = ("two-sided", "greater", "less")
#: What Sen's slope adds to the cost of a step.
_SEN_SECONDS = 2e-7


def trend(
    da: xr.DataArray,
    dim: Hashable = "time",
    *,
    slope: str = "ols",
    n: int = 999,
    confidence: float = 0.95,
    season: Season = None,
    alternative: str = "two-sided",
    zones: ZonesLike = None,
    cell_weights: CellWeights = None,
    categorical: Categorical = None,
    resampling: Resampling = None,
    dims: Dims = None,
    checkpoint: Folder | None = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Fit and test a straight line through time at every pixel, and test the field as a whole.

    The p-value and the interval allow for errors that persist from step to step. They come from
    the pixel's own series alone. Steps may be uneven, and gaps may differ from pixel to pixel.

    Parameters
    ----------
    da : xarray.DataArray
        A cube, series at points, or one series.
    dim : str
        The dimension along time; by default the cube's only one, whatever its name. It holds dates
        of any calendar or time zone, years, counts such as "months since 2001-01-01", digits such
        as 20010131, or plain numbers, in any order.
    slope : {"ols", "sen"}
        The slope of least squares, or Sen's median of the slopes between pairs of steps, within
        each of any seasons. Sen's slope resists outliers, is tested on ranks, and adds ``tau``.
    n : int
        The number of draws for the field and its clusters.
    confidence : float
        The share of intervals that should hold the true slope.
    season : bool, str, int or xarray.DataArray, optional
        A cycle to remove: ``"month"`` or ``"quarter"`` for a mean of each; True for monthly
        means, or harmonics if steps are shorter; a number of steps; or a label for each step.
    alternative : {"two-sided", "greater", "less"}
        Whether any trend counts, or only a rise or a fall. The interval is two-sided.
    zones : GeoDataFrame, GeoSeries, path or xarray.DataArray, optional
        Test the mean series of each of these polygons, or of each label of this map. The
        result then runs over ``zone``, and holds each zone's ``series``.
    cell_weights : "area" or xarray.DataArray, optional
        Weight each pixel by its ground area or by a map: in the mean of its zone, or without
        zones in the test of the field and its clusters. A weight of 0 leaves a pixel out.
    categorical : bool or str, optional
        False or ``"none"`` takes a cube with a palette or flags as quantities.
    resampling : str, optional
        A rasterio method by which to warp a map of weights onto the cube's grid. A map of zones
        then takes its mode.
    dims : str, optional
        The same as `dim`, under the name that it has in the other questions.
    checkpoint : str or path-like, optional
        A folder in which to keep each finished strip, from which the same call resumes.
    rng : int or numpy.random.Generator, optional
        The seed. Results do not depend on chunks, scheduler or workers.

    Returns
    -------
    xarray.Dataset
        Maps of ``slope``, ``slope_low`` and ``slope_high``, per year for dates; ``pvalue``,
        ``qvalue``, ``naive_pvalue``, ``autocorrelation``, ``too_persistent``, ``n_valid`` and
        ``status``. ``field_pvalue`` says whether there is a trend anywhere. ``cluster`` numbers
        the patches that stand out, and ``cluster_pvalue`` is adjusted for the whole field; it
        is 1 outside them. The result is lazy if the cube is.

    Notes
    -----
    The errors are assumed to be white noise plus a part whose correlation fades exponentially
    with time, and to have about the same variance throughout. Gaps must not depend on the values
    that they hide. A swing that lasts for much of the record cannot be told from a trend, and
    neither can a jump at a change of sensor. Where ``too_persistent`` is 1, the errors
    persist too long for the record, and the p-value may be too small. For dates that are ten days
    apart or less, all this is assumed of the monthly means.

    References
    ----------
    Sen (1968), Journal of the American Statistical Association 63: 1379. Hirsch, Slack and Smith
    (1982), Water Resources Research 18: 107. Patterson and Thompson (1971), Biometrika 58: 545,
    for the restricted likelihood. Livezey and Chen (1983), Monthly Weather Review 111: 46. Cortés,
    Mahecha, Reichstein and Brenning (2020), Environmental and Ecological Statistics 27: 293.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sea = xs.open_cube(xs.sample_path("sea-temperature.nc"), chunks=None)
    >>> result = xs.trend(sea, slope="sen", season="month", n=99, rng=0)
    >>> result["slope"].dims
    ('lat', 'lon')
    >>> bool(result["field_pvalue"] <= 0.05)
    False
    """
    check_choice("slope", slope, SLOPES)
    check_count("n", n, maximum=MAX_DRAWS)
    check_between("confidence", confidence, 0.5, 1 - 1e-9)
    check_choice("alternative", alternative, SIDES)
    plan = Plan(zones=zones, checkpoint=checkpoint, rng=rng)
    dim = _time_dimension(da, dim, dims)
    (cube,) = parse_inputs(da, categorical=categorical, along=dim)
    cubes, seed = Cubes.of([cube], dim, resampling), plan.seed()
    times, is_sen = cubes.times, slope == "sen"
    shared, left_in = seasons_of(times, season, "trend")
    units = f"{cube.units} per {times.unit}".strip()
    interval = f"end of the trend's {100 * confidence:g}% interval"
    variables = {
        "slope": Variable("Sen's slope" if is_sen else "trend", units=units),
        "slope_low": Variable(f"lower {interval}", units=units),
        "slope_high": Variable(f"upper {interval}", units=units),
        **({"tau": Variable("Kendall's τ against time")} if is_sen else {}),
    }
    settings = error_models(times), confidence, alternative, int(n), seed
    question = SeriesQuestion(
        "trend",
        SenTrend(*settings, *pair_seasons(times, shared)) if is_sen else Trend(*settings),
        variables | PVALUES | PERSISTENCE | STEPS,
        options={
            "slope": slope,
            "n": int(n),
            "confidence": confidence,
            "alternative": alternative,
            "season": season_name(season),
        },
        about={"first": cube.name, **periods_record(times)},
        shared=shared,
        left_in=left_in,
        seconds=pixel_seconds(shared, int(n)) + is_sen * _SEN_SECONDS * shared.steps,
        time=times.values - times.values[0],
        tests_field=True,
    )
    return answer_along_time(question, cubes, plan, cell_weights, seed)


def _time_dimension(da: xr.DataArray, dim: Hashable, dims: Dims) -> Hashable:
    named = named_dims(dims)
    if len(named) > 1 or (named and dim not in ("time", named[0])):
        raise ValueError(
            f"A trend runs along one dimension, but got dim={dim!r} and dims={dims!r}. Name it "
            "once, as in dims='time'."
        )
    dim = named[0] if named else dim
    # Only the default name falls back to another axis: a name that the user gave may be a typo.
    if dim != "time" and dim not in getattr(da, "dims", [dim]):
        raise ValueError(
            f"The array has no dimension {dim!r}, only {quoted(da.dims)}. Name the one that runs "
            "along time."
        )
    return time_axis(da, dim) or dim
