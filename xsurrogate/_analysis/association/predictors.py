"""A response against several predictors, one at a time."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr

from xsurrogate._analysis.association.panel import Member, Panel, own_layers
from xsurrogate._analysis.association.request import Request, seed_of
from xsurrogate._analysis.association.rows import over_predictors
from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._analysis.common.variables import PREDICTOR
from xsurrogate._core.seeds import Seed
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.checkpoint import Folder
from xsurrogate._engine.identity import input_files
from xsurrogate._engine.units import Units, split
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.space import Dims, locate, require_dataarray
from xsurrogate._spatial.stacks import Maps
from xsurrogate._stats.statistics import AUC


def are_predictors(da: Any, other: Any, statistic: Any) -> bool:
    """Say whether `other` is several maps. For AUC on a raster, a table is of occurrences."""
    if isinstance(other, xr.Dataset) and statistic == AUC.name and len(other.sizes) == 1:
        return isinstance(da, xr.DataArray) and da.ndim == 1
    return isinstance(other, Mapping)


@dataclass(frozen=True)
class Predictors:
    """The `Request` of each predictor, by its name. It takes the same steps as one does."""

    requests: dict[str, Request]

    @classmethod
    def of(cls, da: xr.DataArray, other: Any, method: MethodLike, **options: Any) -> "Predictors":
        """Understand each predictor as its own test would."""
        if options["by_scale"]:
            raise ValueError("by_scale takes one predictor. Test each in turn, as in ds['name'].")
        requests = {}
        for name, one in maps_in(other, options["dims"]).items():
            try:
                require_dataarray(one)
                requests[str(name)] = Request.of(da, one.rename(name), method, **options)
            except ValueError as error:
                raise ValueError(f"With the predictor {name!r}: {error}") from None
        return cls(requests)

    @property
    def inputs(self) -> tuple[Input, ...]:
        """The response, each predictor, and then the maps that all tests share."""
        each = [request.inputs for request in self.requests.values()]
        return (each[0][0], *(inputs[1] for inputs in each), *each[0][2:])

    @property
    def in_pieces(self) -> bool:
        """Whether large maps are read piece by piece."""
        return all(request.in_pieces for request in self.requests.values())

    def score(
        self, maps: Maps, units: Units, checkpoint: Folder | None, rng: Seed
    ) -> tuple[Any, Any]:
        """Return the work, and its record of each unit; those are lazy if a map is."""
        if PREDICTOR in {*maps.stack, *maps.coords}:
            raise ValueError(f"Results use the name {PREDICTOR!r}. Rename it in the input.")
        pairs, seed, cautions = list(self._pairs(maps)), seed_of(checkpoint, rng), Cautions()
        if units.are_whole_maps:
            # One predictor's gaps are not another's, so each has an extent of its own.
            units = max(
                (split(own, None, None, 0, None, self.in_pieces) for _, own in pairs),
                key=lambda u: u.cells,
            )
        jobs = tuple(
            Member(request.method, request.settings, own.space, units, own.meanings, seed, cautions)
            for request, own in pairs
        )
        for (request, own), job in zip(pairs, jobs, strict=True):
            request.check(job, own, len(jobs))
        panel = Panel(jobs, units, cautions)
        kept = None if checkpoint is None else (checkpoint, self._identity(panel))
        return panel, pairs[0][0].run(panel, maps, kept, len(jobs))

    def label(self, maps: Maps, panel: Any, records: Any) -> xr.Dataset:
        """Return the results of all predictors as one."""
        each = enumerate(zip(self._pairs(maps), panel.jobs, strict=True))
        results = [request.label(own, job, records[str(i)]) for i, ((request, own), job) in each]
        depth = panel.units.family_depth or 0
        return over_predictors(dict(zip(self.requests, results, strict=True)), depth)

    def _pairs(self, maps: Maps) -> Iterator[tuple[Request, Maps]]:
        """Yield each request with its own aligned maps."""
        each = own_layers(maps.inputs, len(self.requests))
        for request, (response, *rest) in zip(self.requests.values(), each, strict=True):
            response = response.as_classes(request.inputs[0].meaning.nominal)
            yield request, replace(maps, inputs=(response, *rest))

    def _identity(self, panel: Panel) -> dict[str, Any]:
        """Return all that the records depend on, for the manifest of a checkpoint."""
        inputs: dict[str, str] = {}
        options = {"predictors": repr(list(self.requests)), "seed": str(panel.jobs[0].seed)}
        for (name, request), job in zip(self.requests.items(), panel.jobs, strict=True):
            own = request.identity(job)
            del own["options"]["seed"]
            inputs |= {f"{key} with {name}": value for key, value in own["inputs"].items()}
            options |= {f"{key} with {name}": value for key, value in own["options"].items()}
        files = input_files(one.array for one in self.inputs)
        return {"inputs": inputs, "files": files, "options": options}


def maps_in(other: Mapping[Hashable, Any], dims: Dims) -> Mapping[Hashable, Any]:
    """Leave out the variables of a Dataset that are no maps, such as a CRS or bounds of time."""
    if isinstance(other, xr.Dataset):
        other = other.set_coords([name for name, da in other.items() if not da.ndim])
        spaces = []
        for da in other.values():
            with suppress(ValueError):
                spaces.append(locate(da, dims))
        # With no such space, the fault of the first variable is reported when it is tested.
        spatial = max(spaces, key=lambda s: (len(s.dims), s.kind == "points"), default=None)
        other = {k: da for k, da in other.items() if not spatial or {*spatial.dims} <= {*da.dims}}
    if not other:
        raise ValueError("There are no predictors: the Dataset holds no map. Give it at least one.")
    return other
