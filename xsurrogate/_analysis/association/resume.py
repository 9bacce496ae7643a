"""Doing each part of a job once, across runs that share a checkpoint."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._engine.checkpoint import Checkpoint
from xsurrogate._engine.identity import token
from xsurrogate._analysis.association.job import Job
from xsurrogate._engine.sizing import layout
from xsurrogate._engine.cautions import Cautions
from xsurrogate._core.arrays import Array
from xsurrogate.nulls import REGISTRY
from xsurrogate.nulls._base import ForeignModel


def describe_job(
    job: Job, inputs: list[xr.DataArray], options: dict[str, Any]
) -> dict[str, dict[str, Any]]:
    """Return all that a job's records depend on, for the manifest of its checkpoint."""
    names = ["first map", "second map", *(f"given map {i}" for i in range(1, len(inputs) - 1))]
    maps = {
        name: (array, meaning.nodata, meaning.nominal)
        for name, array, meaning in zip(names, inputs, job.meanings, strict=True)
    }
    options = options | {"keep_null": job.settings.keep_null, "dims": job.space.dims}
    own = options.pop("method_options")
    null = getattr(job.method, "null", None)
    if null is None or type(null) in REGISTRY.values():
        options |= {f"option {name}": value for name, value in own.items()}
    else:
        options["null model"] = null.model if isinstance(null, ForeignModel) else null
    options["statistic's function"] = getattr(job.settings.statistic, "function", None)
    return {
        "inputs": {name: token(value, name) for name, value in maps.items()},
        "options": {name: token(value, name) for name, value in options.items()}
        | {"seed": str(job.seed)},
        "layout": layout(job),
    }


def part_name(kind: str, index: Sequence[int]) -> str:
    return "-".join(map(str, (kind, *index)))


def once(
    checkpoint: Checkpoint | None,
    name: str,
    cautions: Cautions,
    work: Callable[[], Sequence[Array]],
) -> Sequence[Array]:
    """Return the arrays of some work, from the checkpoint or else into it, with its warnings."""
    if checkpoint is None:
        return work()
    checkpoint.require_reachable()
    if (kept := checkpoint.load(name)) is not None:
        cautions.give(kept.pop().tolist())
        return kept
    arrays = work()
    checkpoint.save(name, [*arrays, np.array(list(cautions.given), str)])
    return arrays


def restore(checkpoint: Checkpoint, name: str, cautions: Cautions) -> Array:
    def lost() -> Sequence[Array]:
        raise ValueError(f"{checkpoint.folder} lost {name} during the run. Start the test again.")

    return once(checkpoint, name, cautions, lost)[0]
