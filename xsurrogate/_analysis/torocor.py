"""What Torocor reports of a data file: its variables, their correlograms and local means."""

from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._analysis.correlogram.by_distance import correlogram
from xsurrogate._analysis.correlogram.options import RangeLike
from xsurrogate._analysis.local_mean import local_mean
from xsurrogate._kernels.pairs import pairs_of
from xsurrogate._spatial.inputs import parse
from xsurrogate._spatial.space import locate
from xsurrogate._spatial.values import is_nominal, text_classes
from xsurrogate.nulls import Permute, TorusShift

Pairs: TypeAlias = tuple[xr.DataArray, Any] | None


def names(ds: xr.Dataset, *, qualitative: bool) -> list[str]:
    """Return the variables of one kind."""
    return [str(name) for name, da in ds.items() if is_nominal(da) == qualitative]


def describe_quantity(da: xr.DataArray) -> tuple[float, ...]:
    """Return the mean, standard deviation, minimum, maximum and missing share."""
    present = np.isfinite(da.values)
    data = da.values[present] if present.any() else np.array([np.nan])
    spread = data.std(ddof=1) if len(data) > 1 else np.nan
    return data.mean(), spread, data.min(), data.max(), float(np.mean(~present))


def describe_classes(da: xr.DataArray) -> tuple[dict[str, float], float]:
    """Return each state's share of the values, and the missing share."""
    codes, states = text_classes(da)
    counts = np.bincount(codes[codes >= 0])
    return dict(zip(states, counts / counts.sum(), strict=True)), float(np.mean(codes < 0))


def distance_range(ds: xr.Dataset) -> tuple[float, float]:
    """Return the shortest and the longest distance between samples."""
    from scipy.spatial import KDTree

    if ds.sizes["point"] < 2:
        return np.nan, np.nan
    everywhere = np.ones(ds.sizes["point"], bool)
    points = locate(ds["x"]).geometry().points(everywhere)
    nearest = KDTree(points.xy).query(points.xy, 2)[0][:, 1].min()
    return nearest, pairs_of(points, everywhere).largest_distance


def local_means(ds: xr.Dataset, radius: float) -> xr.Dataset:
    """Return the local means of the quantitative variables, at missing samples too."""
    if not (quantities := names(ds, qualitative=False)):
        raise ValueError("--local-means needs a quantitative variable, and the file has none.")
    return local_mean(ds[quantities], radius, fill_gaps=True)


@dataclass(frozen=True, eq=False)
class Correlograms:
    """The correlograms of every variable."""

    bins: list[float]
    pairs: Pairs
    slope_range: RangeLike
    #: The intervals are described for all samples, whichever variables they lack.
    intervals: xr.Dataset
    #: For each variable, why it has no correlogram, or None.
    problems: dict[Any, str | None]
    #: By null model, and then by variable.
    runs: dict[str, dict[Any, xr.Dataset]]


def correlograms(
    ds: xr.Dataset,
    bins: list[float],
    pairs: Pairs,
    slope_range: RangeLike,
    torus: bool,
    n: int,
    seed: int,
) -> Correlograms:
    """Test every variable by permutation and, if asked, by torus shifts."""
    run = partial(correlogram, bins=bins, pairs=pairs, slope_range=slope_range, rng=seed)
    complete = ds["x"].copy(data=np.arange(ds.sizes["point"], dtype=float))
    intervals = run(complete.rename("samples"), n=0)
    problems = {name: _shortcoming(da) for name, da in ds.items()}
    sound = [name for name, problem in problems.items() if not problem]
    nulls = [Permute(), TorusShift(groups="grid")] if torus else [Permute()]
    runs = {null.name: {name: run(ds[name], n=n, method=null) for name in sound} for null in nulls}
    return Correlograms(bins, pairs, slope_range, intervals, problems, runs)


def _shortcoming(da: xr.DataArray) -> str | None:
    one = parse(da)
    return one.decoder.field(one.numbers.values, one.space.geometry()).shortcoming()
