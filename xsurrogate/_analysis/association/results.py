"""From the records of a job to its labelled Dataset."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.job import Job
from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._analysis.common.variables import LONG_NAMES, family_qvalues, variable
from xsurrogate._core.arrays import Array
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.run import over_families
from xsurrogate._spatial.notes import UNDERSTOOD
from xsurrogate._spatial.space import Grid
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.times import is_time, pixels_of, with_crs
from xsurrogate._stats.pvalues import USUAL_LEVEL
from xsurrogate._stats.scoring import SCALE_VARIABLES
from xsurrogate._stats.studentised import SCORE_VARIABLES, null_score_variables

_DRAWS = {"null_distribution": "statistic of each draw"} | null_score_variables(2)
_EXTRA_DIMS = dict.fromkeys(_DRAWS, "surrogate") | dict.fromkeys(SCALE_VARIABLES, "scale")


def label(maps: Maps, job: Job, records: Any, options: dict[str, Any]) -> xr.Dataset:
    """Return the result of a job, lazy if its records are."""
    dims, coords = job.units.dims(maps), job.units.coords(maps)
    cube, dim = max((one.array for one in maps.inputs), key=np.ndim), maps.space.dims[0]
    pixels = pixels_of(cube, dim) if dim not in dims and is_time(cube, dim) else None
    if are_maps := isinstance(pixels, Grid):
        coords = with_crs(coords, cube, pixels)
    arrays = {name: records[name] for name in records.dtype.names}
    # The product is a task of its own: dask.compute loses a variable that another depends on.
    first = {"statistic": arrays["statistic"], "pvalue": 1 * arrays["pvalue"]}
    arrays = first | {"qvalue": _qvalues(job, arrays["pvalue"])} | arrays | first
    measured = job.method.label(job.settings)
    names = {"statistic": measured} | LONG_NAMES | job.method.variables
    names |= SCORE_VARIABLES | SCALE_VARIABLES | _DRAWS
    variables = {}
    for name, data in arrays.items():
        extra = (_EXTRA_DIMS[name],) if name in _EXTRA_DIMS else ()
        data = job.units.squeezed(data)
        whole = variable(name, (*dims, *extra), data, coords, long_name=names[name])
        variables[name] = whole.transpose(*extra, ...)
    if job.settings.by_scale:
        scale = {"long_name": "shortest wavelength of the octave", "units": job.space.units}
        coords = coords | {"scale": ("scale", job.scales, {k: v for k, v in scale.items() if v})}
    about = {
        "geometry": job.space.kind,
        "along": str(dim) if are_maps else None,
        "first": maps.inputs[0].name,
        "second": maps.inputs[1].name,
        UNDERSTOOD: maps.understood,
    }
    return xr.Dataset(variables, coords, result_attrs("test", job.seed, **options, **about))


def _qvalues(job: Job, pvalues: Any) -> Any:
    """Adjust over the windows or zones of each map, or, without those, over the stack."""
    depth = job.units.family_depth
    draws = job.settings.n if job.method.draws else 0
    adjust = _Adjustment(depth, draws, job.settings.smallest_pvalue, job.cautions)
    return over_families(adjust, pvalues, depth or 0)


@dataclass(frozen=True)
class _Adjustment:
    """Turns p-values into q-values. It holds no job, which can be large."""

    #: The number of dimensions before the windows or zones; None without those.
    depth: int | None
    n: int
    floor: float
    cautions: Cautions

    def __call__(self, pvalues: Array) -> Array:
        qvalues = family_qvalues(pvalues, self.depth or 0)
        if self.depth is not None and self.n:
            self.cautions.give(
                _resolution_caution(self.n, self.floor, pvalues[layer], qvalues[layer])
                for layer in np.ndindex(pvalues.shape[: self.depth])
            )
        return qvalues


def _resolution_caution(n: int, floor: float, pvalues: Array, qvalues: Array) -> str | None:
    """Return a warning if only the number of draws keeps every q-value from being small."""
    tested = np.count_nonzero(~np.isnan(pvalues))
    at_floor = np.count_nonzero(pvalues <= floor * (1 + 1e-9))
    if tested < 2 or not at_floor or (qvalues <= USUAL_LEVEL).any():
        return None
    enough = ceil(floor * (n + 1) * tested / USUAL_LEVEL)
    return (
        f"No q-value is below {USUAL_LEVEL}, but with n={n} the smallest possible "
        f"p-value is {floor:.3g}, and {at_floor:,} of {tested:,} tests reached it. Raise n: "
        f"{enough:,} draws would let a single test stand out, and early_stop=True makes that cheap."
    )
