"""From the records of a job to its labelled Dataset."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.job import Job
from xsurrogate._analysis.association.request import Request
from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._core.arrays import Array
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.run import over_families
from xsurrogate._spatial.georeference import GRID_MAPPING
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.method import Status
from xsurrogate._stats.pvalues import USUAL_LEVEL, false_discovery_qvalues
from xsurrogate._stats.scoring import SCALE_VARIABLES
from xsurrogate._stats.studentised import SCORE_VARIABLES, null_score_variables

_LONG_NAMES = {
    "pvalue": "p-value",
    "qvalue": "p-value adjusted for the false discovery rate",
    "naive_pvalue": "p-value of the ordinary test, which takes cells as independent",
    "null_mean": "mean of the null distribution",
    "null_std": "standard deviation of the null distribution",
    "n_valid": "cells with a value in every map",
    "n_draws": "usable draws",
    "status": "whether the test was made, or why not",
    **SCORE_VARIABLES,
}
_DRAWS = {"null_distribution": "statistic of each draw"} | null_score_variables(2)
_EXTRA_DIMS = dict.fromkeys(_DRAWS, "surrogate") | dict.fromkeys(SCALE_VARIABLES, "scale")


def label(request: Request, maps: Maps, job: Job, records: Any) -> xr.Dataset:
    """Return the result of a job, lazy if its records are."""
    dims, coords = job.units.dims(maps), job.units.coords(maps)
    arrays = {name: records[name] for name in records.dtype.names}
    # The product is a task of its own: dask.compute loses a variable that another depends on.
    first = {"statistic": arrays["statistic"], "pvalue": 1 * arrays["pvalue"]}
    arrays = first | {"qvalue": _qvalues(job, arrays["pvalue"])} | arrays | first
    measured = job.method.label(job.settings)
    names = {"statistic": measured} | _LONG_NAMES | _DRAWS | SCALE_VARIABLES | job.method.variables
    variables = {}
    for name, data in arrays.items():
        extra = (_EXTRA_DIMS[name],) if name in _EXTRA_DIMS else ()
        attrs: dict[str, Any] = {"long_name": names[name]}
        if GRID_MAPPING in coords:
            attrs["grid_mapping"] = GRID_MAPPING
        encoding = {"_FillValue": np.nan} if data.dtype.kind == "f" else {}
        variable = xr.Variable((*dims, *extra), job.units.squeezed(data).copy(), attrs, encoding)
        variables[name] = variable.transpose(*extra, ...)
    variables["status"].attrs |= {
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    if job.settings.by_scale:
        scale = {"long_name": "shortest wavelength of the octave", "units": job.space.units}
        coords = coords | {"scale": ("scale", job.scales, {k: v for k, v in scale.items() if v})}
    about = {
        "geometry": job.space.kind,
        "first": maps.inputs[0].name,
        "second": maps.inputs[1].name,
    }
    return xr.Dataset(
        variables, coords, result_attrs("test", job.seed, **request.options(job.units), **about)
    )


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
        qvalues = np.empty(pvalues.shape)
        for layer in np.ndindex(pvalues.shape[: self.depth or 0]):
            qvalues[layer] = false_discovery_qvalues(pvalues[layer])
            if self.depth is not None and self.n:
                caution = _resolution_caution(self.n, self.floor, pvalues[layer], qvalues[layer])
                self.cautions.give([caution])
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
