"""The public function `draw_sample`."""

import warnings
from collections.abc import Iterator, Mapping
from itertools import accumulate, product
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._analysis.validation.allocation import allocated, by_stratum, needed
from xsurrogate._analysis.validation.sampling import Strata
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import SurrogateWarning, check_count
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._spatial.georeference import GRID_MAPPING, axis_attrs, grid_mapping
from xsurrogate._spatial.globe import export_crs
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.labels import following_cf
from xsurrogate._spatial.sentinels import is_nodata_code
from xsurrogate._spatial.space import NOWHERE, Grid
from xsurrogate._spatial.values import is_text

SAMPLE, STRATUM, STRATUM_NAME, STRATUM_CELLS = "sample", "stratum", "stratum_name", "stratum_cells"
_CELLS_AT_ONCE = 2**17
#: What drawing a point takes, at most.
_BYTES_PER_POINT = 200


def draw_sample(
    strata: xr.DataArray,
    n: int | None = None,
    *,
    allocation: str | Mapping[Any, int] = "proportional",
    minimum: int = 2,
    standard_error: float | None = None,
    accuracy: float | Mapping[Any, float] | None = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Draw a stratified random sample of a raster's cells, to be labelled and given to `compare`.

    Parameters
    ----------
    strata : xarray.DataArray
        A raster of classes, usually the map to be assessed. Its missing cells are not drawn. A
        lazy one is read twice, a chunk at a time.
    n : int, optional
        The number of points in all.
    allocation : {"proportional", "equal"} or dict
        Points in proportion to the strata's cells, the same number in each, or a count for each
        stratum by its code or name.
    minimum : int
        The fewest points in a stratum, unless it has fewer cells. An interval needs 2.
    standard_error, accuracy : optional
        In place of `n`: the standard error wanted for the overall accuracy, and the user's
        accuracy that you expect, as one number or as a dict by stratum.
    rng : int or numpy.random.Generator, optional
        The seed. The points do not depend on chunks.

    Returns
    -------
    xarray.Dataset
        Cell centres along ``point`` in random order, with ``x``, ``y`` and the raster's CRS, the
        ``stratum`` of each, and that stratum's ``stratum_cells``.

    Notes
    -----
    No cell is drawn twice, and those of a stratum are equally likely. If you label only the first
    points, they are still a random sample of each stratum. The size for a `standard_error` is
    that of the best allocation, so others give a somewhat larger error.

    References
    ----------
    Olofsson et al. (2014), Remote Sensing of Environment 148, 42-57.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> cover = xs.open_raster(xs.sample_path("landcover.tif"))
    >>> points = xs.draw_sample(cover > 9, 100, allocation="equal", rng=0)
    >>> int(points.stratum.sum())
    50
    """
    check_count("minimum", minimum)
    is_listed, has_target = isinstance(allocation, Mapping), standard_error is not None
    if has_target != (accuracy is not None):
        raise ValueError("standard_error= and accuracy= give the size together. Give both.")
    if has_target == (n is not None or is_listed):
        raise ValueError(
            "Give the size of the sample once: n=, a dict of counts as allocation=, or "
            "standard_error= with accuracy=."
        )
    found, seed = Strata.of(strata, NOWHERE), resolve_seed(rng)
    grid, codes, sizes = found.map.space, found.sizes.index.to_numpy(), found.sizes.to_numpy()
    assert isinstance(grid, Grid)
    if grid.unread or grid.curved or not grid.placed or not len(sizes):
        raise ValueError(
            "Points are drawn from a raster that has x and y coordinates on a regular grid, and "
            "some cells with a value. Warp it onto a grid, or check its nodata value."
        )
    for code in (
        code for code in codes if is_nodata_code(code) and code not in found.map.class_names
    ):
        message = (
            f"The code {code:.0f} looks like nodata, but is not declared as such, so it is a "
            f"stratum and gets points. Declare it, as with da.rio.write_nodata({code:.0f})."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=2)
    labels = [found.map.class_names.get(code, int(code)) for code in codes]
    names = [
        (label,) if is_text(strata) else (int(code), label)
        for code, label in zip(codes, labels, strict=True)
    ]
    if standard_error is not None:
        each = (
            by_stratum("accuracy", accuracy, names)
            if isinstance(accuracy, Mapping)
            else [accuracy] * len(sizes)
        )
        n = max(needed(sizes, standard_error, each), int(np.minimum(minimum, sizes).sum()))
    if isinstance(allocation, Mapping):
        counts = _listed(by_stratum("allocation", allocation, names), sizes, n, minimum, labels)
    else:
        assert n is not None
        counts = allocated(sizes, n, allocation, minimum)
    require_memory(_BYTES_PER_POINT * int(counts.sum()), f"{counts.sum():,} points", "Lower n.")

    rows, columns, which = _cells(found.map, codes, counts, sizes, seed)
    crs, (x, y) = export_crs(grid), grid.transform * (columns + 0.5, rows + 0.5)
    if len(grid.centres) == 2 and not grid.is_rotated:
        # The raster's own coordinates, to the last digit, so that `.sel` finds them.
        y, x = (grid.centres[dim][i] for dim, i in zip(grid.dims, (rows, columns), strict=True))
    coords: dict[str, Any] = {
        k: ("point", v, axis_attrs(k.upper(), crs)) for k, v in (("x", x), ("y", y))
    }
    coords |= {} if crs is None else {GRID_MAPPING: grid_mapping(crs)}
    texts = np.array([*map(str, labels)], object)[which]
    variables = {STRATUM: texts if is_text(strata) else codes.astype(np.int64)[which]}
    if any(isinstance(label, str) for label in labels) and not is_text(strata):
        variables[STRATUM_NAME] = texts
    variables[STRATUM_CELLS] = sizes[which]
    encoding = {} if crs is None else {"grid_mapping": GRID_MAPPING}
    record = {"strata": found.map.name, "allocation": "as listed" if is_listed else allocation}
    record |= {"minimum": minimum, "standard_error": standard_error}  # type: ignore[dict-item]
    result = xr.Dataset(
        {name: xr.Variable("point", values, {}, encoding) for name, values in variables.items()},
        coords,
        result_attrs(SAMPLE, seed, **record),
    )
    return following_cf(result)


def _listed(
    counts: list[Any], sizes: Array, n: int | None, minimum: int, labels: list[Any]
) -> Array:
    for count, size, label in zip(counts, sizes, labels, strict=True):
        check_count(f"The count of the stratum {label!r}", count)
        if not min(minimum, size) <= count <= size:
            raise ValueError(
                f"The stratum {label!r} has {size:,} cells, and minimum is {minimum}, so it cannot "
                f"get {count:,} points. Change its count."
            )
    if n not in (None, sum(counts)):
        raise ValueError(f"The counts add up to {sum(counts):,}, and not to n={n!r}. Drop n.")
    return np.array(counts)


def _cells(strata: Input, codes: Array, counts: Array, sizes: Array, seed: int) -> Array:
    """Return the (3, point) rows, columns and strata of the cells that have the least keys.

    A cell's key comes from the seed and its place alone, so chunks change nothing.
    """
    start, order = np.random.SeedSequence(seed).generate_state(2, np.uint64)
    # So many are looked at that a stratum has too few less than once in a billion times.
    spare = counts + 7 * np.sqrt(counts) + 25
    while True:
        keys, *found = map(
            np.concatenate, zip(*_candidates(strata, codes, spare / sizes, start), strict=True)
        )
        if (np.bincount(found[2], minlength=len(codes)) >= counts).all():
            break
        spare *= 2
    ranked = np.lexsort((keys, found[2]))
    which = found[2][ranked]
    chosen = ranked[np.arange(len(which)) - np.searchsorted(which, which) < counts[which]]
    return np.array(found)[:, np.random.default_rng(order).permutation(chosen)]


def _candidates(
    strata: Input, codes: Array, shares: Array, start: Any
) -> Iterator[tuple[Array, ...]]:
    """Yield the key, row, column and stratum of cells whose key is below their stratum's share."""
    grid: Any = strata.space
    data, (height, width) = strata.numbers.data.reshape(grid.shape), grid.shape
    chunks = getattr(data, "chunks", None) or ((height,), (width,))
    for (top, tall), (left, wide) in product(
        *(zip(accumulate(c, initial=0), c, strict=False) for c in chunks)
    ):
        block, step = (
            np.asarray(data[top : top + tall, left : left + wide]),
            _CELLS_AT_ONCE // wide + 1,
        )
        for first in range(0, tall, step):
            stored = block[first : first + step]
            rows, columns = top + first + np.arange(len(stored)), left + np.arange(wide)
            # Counted from the north-west, so that a flipped copy gives the same points.
            down = rows if grid.transform.e < 0 else height - 1 - rows
            across = columns if grid.transform.a > 0 else width - 1 - columns
            keys = _uniform(down[:, None] * width + across, start)
            i, j = np.nonzero((keys < shares.max()) & strata.decoder.valid(stored))
            which = np.searchsorted(codes, stored[i, j])
            kept = keys[i, j] < shares[which]
            yield keys[i, j][kept], rows[i[kept]], columns[j[kept]], which[kept]


def _uniform(places: Array, start: Any) -> Array:
    """Return the numbers at some places of a SplitMix64 stream, from 0 up to 1."""
    state = places.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) + start
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        state = (state ^ (state >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray(((state ^ (state >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53)
