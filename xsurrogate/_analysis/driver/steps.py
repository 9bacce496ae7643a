"""From a question whose inputs are understood to its result: align, split, score and label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.methods import resolve_groups
from xsurrogate._analysis.common.variables import PREDICTOR
from xsurrogate._analysis.driver.job import Job
from xsurrogate._analysis.driver.options import warn_of_unused
from xsurrogate._analysis.driver.question import Question
from xsurrogate._analysis.driver.results import label, over_predictors
from xsurrogate._analysis.driver.sample import with_sample
from xsurrogate._analysis.driver.several import JobSet, own_layers
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._engine.cautions import Cautions
from xsurrogate._engine.checkpoint import Folder, recorded_seed
from xsurrogate._engine.identity import input_files, token
from xsurrogate._engine.run import run
from xsurrogate._engine.units import Units, Windows, split
from xsurrogate._io.zones import ZonesLike
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.tiling import Size


@dataclass(frozen=True)
class Plan:
    """The options that are the driver's own. `association_test` describes them."""

    window: Size = None
    step: Size = None
    min_valid: float = 0.5
    zones: ZonesLike = None
    resampling: str | None = None
    checkpoint: Folder | None = None
    rng: Seed = None

    def split(self, maps: Maps, in_pieces: bool) -> Units:
        """Return the units of aligned maps."""
        units = split(maps, self.window, self.step, self.min_valid, self.zones, in_pieces)
        if self.window is None and self.min_valid != Plan.min_valid:
            warn_of_unused("min_valid", "without window=")
        return units

    def seed(self) -> int:
        """Return the seed of a call. Unless one is given, a checkpoint's is used again."""
        if self.checkpoint is not None and self.rng is None:
            return resolve_seed(recorded_seed(self.checkpoint))
        return resolve_seed(self.rng)


def answer(question: Question, plan: Plan) -> xr.Dataset:
    """Return the result of a question for each unit; lazy if an input is."""
    maps = Maps.aligned(question.inputs, question.reserved, plan.resampling)
    units = plan.split(maps, question.reader is not None)
    job = _job(question, maps, units, plan.seed(), Cautions(), 1)
    identity = None if plan.checkpoint is None else _identity(question, job, plan)
    records = _run(job, [question], maps, plan, identity)
    return _sampled(label(question, maps, job, records, plan.resampling), question, maps, units)


def answer_each(questions: Mapping[str, Question], plan: Plan) -> xr.Dataset:
    """Answer questions that differ only in their second input, over the dimension ``predictor``.

    Each gets the numbers that it would get alone, but the other inputs are read and drawn once.
    """
    each = list(questions.values())
    inputs = (each[0].inputs[0], *(one.inputs[1] for one in each), *each[0].inputs[2:])
    maps, in_pieces = (
        Maps.aligned(inputs, each[0].reserved, plan.resampling),
        each[0].reader is not None,
    )
    if PREDICTOR in {*maps.stack, *maps.coords}:
        raise ValueError(f"Results use the name {PREDICTOR!r}. Rename it in the input.")
    own_maps = [
        replace(maps, inputs=(first.as_classes(one.inputs[0].meaning.nominal), *rest))
        for one, (first, *rest) in zip(each, own_layers(maps.inputs, len(each)), strict=True)
    ]
    units, seed, cautions = plan.split(maps, in_pieces), plan.seed(), Cautions()
    if units.are_whole_maps:
        # One predictor's gaps are not another's, so each has an extent of its own.
        units = max((Plan().split(own, in_pieces) for own in own_maps), key=lambda u: u.cells)
    pairs = list(zip(each, own_maps, strict=True))
    jobs = [
        replace(_job(*pair, units, seed, cautions, len(each)), is_alone=False) for pair in pairs
    ]
    identity: dict[str, Any] | None = None
    if plan.checkpoint is not None:
        identity = {
            "inputs": {},
            "options": {"predictors": repr(list(questions)), "seed": str(seed)},
        }
        for (name, question), job in zip(questions.items(), jobs, strict=True):
            for part, own in _identity(question, job, plan).items():
                identity[part] |= {f"{k} with {name}": v for k, v in own.items() if k != "seed"}
    records = _run(JobSet(tuple(jobs), units, cautions), each, maps, plan, identity)
    results = [
        label(*pairs[i], job, records[str(i)], plan.resampling) for i, job in enumerate(jobs)
    ]
    result = over_predictors(dict(zip(questions, results, strict=True)), units.family_depth or 0)
    return _sampled(result, each[0], maps, units)


def _sampled(result: xr.Dataset, question: Question, maps: Maps, units: Units) -> xr.Dataset:
    """Give a result that relates whole maps some of their cells, for its picture."""
    if not units.are_whole_maps or not question.tested_pairs or "along" in result.attrs:
        return result
    names = np.ravel(result.coords.get(PREDICTOR, []))
    are_inputs = len(names) < len(maps.inputs) - question.weighted
    return with_sample(result, maps, question.weighted, names.tolist() if are_inputs else [])


def _job(question: Any, maps: Maps, units: Units, seed: int, cautions: Cautions, jobs: int) -> Job:
    """Return a job, unless the results of so many would not fit in memory."""
    job = Job(
        replace(question, inputs=()),
        maps.space,
        units,
        maps.meanings,
        seed,
        cautions,
        units.is_single,
    )
    count, draws = jobs * prod(units.shape), question.options.get("n")
    require_memory(
        (1 if maps.is_lazy else 3 * count) * job.blank.nbytes + question.working_bytes(units.cells),
        f"The result of {count:,} tests" + (f" with n={draws:,}" if draws else ""),
        "Lower n, set keep_null=False, give fewer predictors, or chunk the inputs to get a "
        "lazy result.",
    )
    if not maps.is_lazy and isinstance(units, Windows):
        job.look_for_enlargement(*(one.numbers.values for one in maps.inputs), whole=True)
    return job


def _run(work: Any, questions: Sequence[Question], maps: Maps, plan: Plan, identity: Any) -> Any:
    groups = resolve_groups(questions[0].null, questions[0].inputs[0])
    costs = [cost for question in questions if (cost := question.pyramid_seconds)]
    quicker = (
        (lambda cells: sum(cost(cells) for cost in costs)) if len(costs) == len(questions) else None
    )
    kept = None
    if plan.checkpoint is not None:
        files = input_files(one.array for question in questions for one in question.inputs)
        kept = plan.checkpoint, identity | {"files": list(dict.fromkeys(files))}
    return run(work, maps, [] if groups is None else [groups], kept, quicker)


def _identity(question: Question, job: Job, plan: Plan) -> dict[str, dict[str, Any]]:
    """Return all that the records depend on, for the manifest of a checkpoint."""
    names = [
        "first map",
        "second map",
        *(f"given map {i}" for i in range(1, len(question.inputs) - 1)),
    ]
    if question.weighted:
        names[-1] = "cell weights"
    maps = zip(names, question.inputs, job.meanings, strict=False)
    options = (
        question.identity()
        | job.units.options
        | {"resampling": plan.resampling, "dims": job.space.dims}
    )
    return {
        "inputs": {name: token((one.array, m.nodata, m.nominal), name) for name, one, m in maps},
        "options": {name: token(value, name) for name, value in options.items()}
        | {"seed": str(job.seed)},
    }
