"""Running a job over cubes, and labelling its maps."""

from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.variables import LONG_NAMES, variable
from xsurrogate._analysis.cubes.inputs import Cubes
from xsurrogate._analysis.cubes.job import Job
from xsurrogate._core.arrays import Array
from xsurrogate._core.memory import require_memory
from xsurrogate._engine.cluster import compute
from xsurrogate._engine.strips import over_strips
from xsurrogate._spatial.sentinels import warn_of_sentinel
from xsurrogate._spatial.times import FEWEST_STEPS
from xsurrogate._spatial.values import Meaning

#: A strip has at most this many numbers of a cube, and of its pixels' draws.
_STRIP_VALUES, _STRIP_DRAWS = 2**19, 2**24
_BYTES_PER_PIXEL = 500
_LONG_NAMES = {
    "pvalue": "p-value, allowing for memory in time",
    "qvalue": LONG_NAMES["qvalue"],
    "naive_pvalue": "p-value of the ordinary test, which takes steps as independent",
    "field_pvalue": "p-value of the field as a whole",
    "cluster": "cluster of pixels that stand out, the heaviest first; 0 for none",
    "cluster_pvalue": "p-value of the pixel's cluster, adjusted for the whole field",
    "autocorrelation": "correlation of the errors one step apart",
    "null_std": LONG_NAMES["null_std"],
    "n_valid": "steps with a value in every series",
    "status": LONG_NAMES["status"],
    "null_mean": LONG_NAMES["null_mean"],
    "n_draws": LONG_NAMES["n_draws"],
    "null_distribution": "statistic of each draw",
}


def sources_of(cubes: Cubes) -> list[Array | Meaning]:
    """Return each plain series itself, and the meaning of each cube, which is read in strips."""
    has_cube = any(array.ndim > 1 for array in cubes.numbers)
    sources: list[Array | Meaning] = []
    for array, meaning in zip(cubes.numbers, cubes.meanings, strict=True):
        if array.ndim == 1 and has_cube:
            values = meaning.decode(array.values)
            warn_of_sentinel(values)
            # Its type says how exact it is.
            sources.append(values.astype(array.dtype) if array.dtype.kind == "f" else values)
        else:
            sources.append(meaning)
    return sources


def maps_of(job: Job, cubes: Cubes, about: dict[str, dict[str, str]]) -> xr.Dataset:
    """Return the result of a job, lazy if a cube is. `about` describes its leading variables."""
    layers, rows, columns = cubes.shape
    steps, n = len(cubes.times.values), job.method.n
    require_memory(
        (_BYTES_PER_PIXEL + 24 * n * job.keeps_null) * rows * columns + 16 * n * (steps + columns),
        f"Testing {rows * columns:,} pixels with n={n:,}",
        "Select a smaller area, coarsen the cube, or lower n."
        + " Or set keep_null=False." * job.keeps_null,
    )
    terms = 1 + job.shared.shape[1] // 4
    pixels = min(_STRIP_VALUES // (steps * terms), _STRIP_DRAWS // n)
    read = zip(cubes.numbers, job.sources[-len(cubes.numbers) :], strict=True)
    stored = [cubes.laid_out(array) for array, source in read if isinstance(source, Meaning)]
    both = over_strips(job, stored, max(pixels // columns, 1))
    pixel, whole = both if cubes.is_lazy else compute(list(both))
    if layers * rows * columns == 1 and not cubes.is_lazy and pixel["status"].item():
        raise ValueError(
            f"The series cannot be tested: it is constant, or has fewer than {FEWEST_STEPS} steps "
            f"to spare among its {pixel['n_valid'].item()} valid ones. Check its gaps."
        )
    arrays = {name: part[name] for part in (pixel, whole) for name in part.dtype.names}
    unwanted = {"field_pvalue", "cluster", "cluster_pvalue"} if not job.tests_field else set()
    unwanted |= {"cluster", "cluster_pvalue"} if cubes.field_dims < 2 else set()
    described = about | {name: {"long_name": text} for name, text in _LONG_NAMES.items()}
    variables = {
        name: _variable(cubes, name, arrays[name], attrs)
        for name, attrs in described.items()
        if name in arrays and name not in unwanted
    }
    return xr.Dataset(variables, cubes.coords)


def _variable(cubes: Cubes, name: str, data: Any, attrs: dict[str, str]) -> xr.Variable:
    dims, coords = tuple(cubes.sizes), cubes.coords
    if name == "null_distribution":
        draws = np.moveaxis(data, -1, 0).reshape(data.shape[-1], *cubes.sizes.values())
        return variable(name, ("surrogate", *dims), draws, coords, **attrs)
    if name == "field_pvalue":
        dims, data, coords = dims[: len(dims) - cubes.field_dims], data[:, 0, 0], {}
    return variable(name, dims, data.reshape([cubes.sizes[d] for d in dims]), coords, **attrs)
