"""What a test was asked to do: its inputs, understood, its method, and its settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.job import Job
from xsurrogate._analysis.association.plots import at_plots
from xsurrogate._analysis.association.results import label
from xsurrogate._analysis.association.settings import (
    TREND,
    Categorical,
    Given,
    resolve_settings,
    said_to_hold_classes,
    split_given,
)
from xsurrogate._analysis.association.weights import CellWeights, understand_weights
from xsurrogate._analysis.common.metadata import callable_name
from xsurrogate._analysis.common.methods import MethodLike, resolve_groups, resolve_method
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._engine.checkpoint import Folder, recorded_seed
from xsurrogate._engine.identity import input_files, token
from xsurrogate._engine.run import run
from xsurrogate._engine.units import Units, Windows
from xsurrogate._engine.work import Work
from xsurrogate._spatial.inputs import Input, understand, understand_like
from xsurrogate._spatial.occurrences import on_one_grid
from xsurrogate._spatial.space import Dims, locate
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.method import Method, Settings
from xsurrogate._stats.pyramid.method import pyramid_cost
from xsurrogate._stats.pyramid.reading import MOST_RANKED_CELLS
from xsurrogate._stats.statistics import AUC, Custom
from xsurrogate.nulls import REGISTRY
from xsurrogate.nulls._base import ForeignModel

_SIDES = ("none", "self", "other", "both")


@dataclass(frozen=True)
class Request:
    """The inputs are the two maps, then those to control for, and last any weights."""

    inputs: tuple[Input, ...]
    method: Method
    settings: Settings
    resampling: str | None

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        other: Any,
        method: MethodLike,
        *,
        given: Given,
        categorical: Categorical,
        dims: Dims,
        resampling: str | None,
        cell_weights: CellWeights = None,
        **options: Any,
    ) -> "Request":
        """Understand each input once, and fill in the options' defaults."""
        if options["statistic"] == AUC.name:
            da, other = on_one_grid(da, other, dims)
        inputs = understand_all([da, other, *split_given(given)[0]], categorical, dims)
        (x, y, *covariates), method = at_plots(inputs, method, resampling)
        tester = resolve_method(method, x.space)
        weighted = cell_weights is not None
        settings = resolve_settings(x, y, tester, given=given, weighted=weighted, **options)
        if weighted:
            covariates.append(understand_weights(cell_weights, [x, y, *covariates], resampling))
        x, y = (
            x.as_classes(settings.statistic.x_nominal),
            y.as_classes(settings.statistic.y_nominal),
        )
        return cls((x, y, *covariates), tester, settings, resampling)

    @property
    def in_pieces(self) -> bool:
        """Whether large maps are read piece by piece."""
        return self.method.reads_pieces

    def score(
        self, maps: Maps, units: Units, checkpoint: Folder | None, rng: Seed
    ) -> tuple[Job, Any]:
        """Return the job, and its record of each unit; those are lazy if a map is."""
        seed = seed_of(checkpoint, rng)
        job = Job(self.method, self.settings, maps.space, units, maps.meanings, seed)
        self.check(job, maps)
        kept = None if checkpoint is None else (checkpoint, self.identity(job))
        return job, self.run(job, maps, kept)

    def check(self, job: Job, maps: Maps, jobs: int = 1) -> None:
        """Refuse a result too large for so many such jobs, and warn of what whole maps show."""
        tests, n = jobs * prod(job.units.shape), self.settings.n
        require_memory(
            (1 if maps.is_lazy else 3 * tests) * job.blank.nbytes + 40 * n,
            f"The result of {tests:,} tests with n={n:,}",
            "Lower n, set keep_null=False, or chunk the inputs to get a lazy result.",
        )
        if not maps.is_lazy and isinstance(job.units, Windows):
            job.look_for_enlargement(*(one.numbers.values for one in maps.inputs), whole=True)

    def run(
        self, work: Work, maps: Maps, kept: tuple[Folder, dict[str, Any]] | None, jobs: int = 1
    ) -> Any:
        """Hand work to the engine, with any groups that the null model asks for."""
        groups = resolve_groups(getattr(self.method, "null", None), self.inputs[0])
        cost = None if self.in_pieces else pyramid_cost(self.settings)
        quicker = cost and (lambda cells: jobs * cost(cells))
        return run(work, maps, [] if groups is None else [groups], kept, quicker)

    def label(self, maps: Maps, job: Job, records: Any) -> xr.Dataset:
        """Return the result, lazy if the records are."""
        return label(maps, job, records, self.options(job.units))

    def options(self, units: Units) -> dict[str, Any]:
        """Return the options that would repeat the test."""
        settings, statistic = self.settings, self.settings.statistic
        further = [z.name or "a map" for z in self.inputs[2:]]
        weights = {"cell_weights": further.pop()} if settings.weighted else {}
        given = [*further, *[TREND] * settings.trend]
        name = (
            callable_name(statistic.function) if isinstance(statistic, Custom) else statistic.name
        )
        large = (
            self.in_pieces and not isinstance(units, Windows) and units.cells > MOST_RANKED_CELLS
        )
        binned = large and statistic.uses_ranks and self.inputs[0].space.kind != "points"
        return {
            "method": self.method.name,
            "method_options": self.method.options,
            "statistic": name,
            "n": settings.n if self.method.draws else 0,
            "alternative": settings.alternative,
            "randomize": settings.randomize,
            "categorical": _SIDES[statistic.x_nominal + 2 * statistic.y_nominal],
            "given": ", ".join(given) or None,
            **weights,
            "by_scale": settings.by_scale,
            "match_scales": settings.match_scales,
            "studentize": settings.studentize,
            "early_stop": settings.early_stop,
            **units.options,
            "resampling": self.resampling,
            **({"ranks": "histogram"} if binned else {}),
        }

    def identity(self, job: Job) -> dict[str, Any]:
        """Return all that the records depend on, for the manifest of a checkpoint."""
        given = [f"given map {i}" for i in range(1, len(self.inputs) - 1)]
        if self.settings.weighted:
            given[-1] = "cell weights"
        maps = zip(["first map", "second map", *given], self.inputs, job.meanings, strict=True)
        options = self.options(job.units)
        options |= {"keep_null": self.settings.keep_null, "dims": job.space.dims}
        own, null = options.pop("method_options"), getattr(self.method, "null", None)
        if null is None or type(null) in REGISTRY.values():
            options |= {f"option {name}": value for name, value in own.items()}
        else:
            options["null model"] = null.model if isinstance(null, ForeignModel) else null
        options["statistic's function"] = getattr(self.settings.statistic, "function", None)
        return {
            "inputs": {
                name: token((one.array, m.nodata, m.nominal), name) for name, one, m in maps
            },
            "files": input_files(one.array for one in self.inputs),
            "options": {name: token(value, name) for name, value in options.items()}
            | {"seed": str(job.seed)},
        }


def seed_of(checkpoint: Folder | None, rng: Seed) -> int:
    """Return the seed of a call. Unless one is given, a checkpoint's is used again."""
    if checkpoint is not None and rng is None:
        rng = recorded_seed(checkpoint)
    return resolve_seed(rng)


def understand_all(
    arrays: Sequence[xr.DataArray], categorical: Categorical, dims: Dims
) -> list[Input]:
    """Understand the two maps of a test, and then any to control for."""
    # With points first, two dimensions can only be those of the raster.
    of_second = isinstance(dims, list | tuple) and len(dims) == 2 and np.ndim(arrays[0]) == 1
    own = None if of_second else dims
    first = understand(arrays[0], own, said_to_hold_classes("self", categorical))
    like = None if dims is None else locate(arrays[1], dims) if of_second else first.space
    roles = ["other", *["given"] * len(arrays)]
    return [first] + [
        understand_like(array, like, said_to_hold_classes(role, categorical))
        for array, role in zip(arrays[1:], roles, strict=False)
    ]
