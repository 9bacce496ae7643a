"""From a question and its aligned maps to its result: split, score and label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._analysis.common.methods import resolve_groups
from xsurrogate._analysis.driver.identity import checkpoint_identity
from xsurrogate._analysis.driver.job import Job
from xsurrogate._analysis.driver.options import warn_of_unused
from xsurrogate._analysis.driver.question import Question
from xsurrogate._analysis.driver.results import label, over_predictors
from xsurrogate._analysis.driver.sample import with_sample
from xsurrogate._analysis.driver.several import JobSet
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._engine.checkpoint import Folder, recorded_seed
from xsurrogate._engine.cluster import compute
from xsurrogate._engine.run import run
from xsurrogate._engine.units import Units, Windows, split
from xsurrogate._engine.warning_log import WarningLog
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


def answer(question: Question, maps: Maps, plan: Plan) -> xr.Dataset:
    """Return the result of a question for each unit; lazy if an input is."""
    maps.require_unused(question.reserved)
    units, seed = plan.split(maps, question.reader is not None), plan.seed()
    question = question.for_family(units.family_size)
    job = _job(question, maps, units, seed, WarningLog(), 1)
    result = label(question, maps, job, _run(job, [question], maps, plan, seed))
    if question.pools and not maps.is_lazy:
        result = compute(result)
    return _sampled(result, question, maps, units)


def answer_each(
    questions: Mapping[str, tuple[Question, Maps]], maps: Maps, plan: Plan
) -> xr.Dataset:
    """Answer questions that differ only in their second input, over the dimension ``predictor``.

    `maps` are the response, the predictors and then all the rest, and each question comes with its
    share of them. It gets the numbers that it would alone, but the others are read and drawn once.
    """
    pairs, each = list(questions.values()), [question for question, _ in questions.values()]
    maps.require_unused(each[0].reserved)
    if PREDICTOR in {*maps.stack, *maps.coords}:
        raise ValueError(f"Results use the name {PREDICTOR!r}. Rename it in the input.")
    in_pieces = each[0].reader is not None
    units, seed, warning_log = plan.split(maps, in_pieces), plan.seed(), WarningLog()
    if units.are_whole_maps:
        # One predictor's gaps are not another's, so each has an extent of its own.
        units = max((Plan().split(own, in_pieces) for _, own in pairs), key=lambda u: u.cells)
    pairs = [(one.for_family(len(each) * units.family_size), own) for one, own in pairs]
    each = [question for question, _ in pairs]
    jobs = [
        replace(_job(*pair, units, seed, warning_log, len(each)), is_alone=False) for pair in pairs
    ]
    work = JobSet(tuple(jobs), units, warning_log)
    records = _run(work, each, maps, plan, seed, predictors=repr(list(questions)))
    results = [label(*pairs[i], job, records[str(i)]) for i, job in enumerate(jobs)]
    result = over_predictors(dict(zip(questions, results, strict=True)), units.family_depth or 0)
    return _sampled(result, each[0], maps, units)


def _sampled(result: xr.Dataset, question: Question, maps: Maps, units: Units) -> xr.Dataset:
    """Give a result that relates whole maps some of their cells, for its picture."""
    if not units.are_whole_maps or not question.tested_pairs or "along" in result.attrs:
        return result
    names = np.ravel(result.coords.get(PREDICTOR, []))
    are_inputs = len(names) < len(maps.inputs) - maps.weighted
    return with_sample(result, maps, names.tolist() if are_inputs else [])


def _job(
    question: Question, maps: Maps, units: Units, seed: int, warning_log: WarningLog, jobs: int
) -> Job:
    """Return a job, unless the results of so many would not fit in memory."""
    job = Job(
        question,
        maps.space,
        units,
        maps.decoders,
        maps.weighted,
        seed,
        warning_log,
        units.is_single,
    )
    count, draws = jobs * prod(units.shape), question.options.get("n")
    held = 1 if maps.is_lazy or question.pools else 3 * count
    require_memory(
        held * job.blank.nbytes + question.working_bytes(units.cells),
        f"The result of {count:,} tests" + (f" with n={draws:,}" if draws else ""),
        "Lower n, set keep_null=False, give fewer predictors, or chunk the inputs to get a "
        "lazy result.",
    )
    if not maps.is_lazy and isinstance(units, Windows):
        job.check_upsampling(*(one.numbers.values for one in maps.inputs), whole=True)
    return job


def _run(
    work: Any, questions: Sequence[Question], maps: Maps, plan: Plan, seed: int, **options: Any
) -> Any:
    groups = resolve_groups(questions[0].null, maps.inputs[0])
    costs = [cost for question in questions if (cost := question.pyramid_seconds)]
    quicker = (
        (lambda cells: sum(cost(cells) for cost in costs)) if len(costs) == len(questions) else None
    )
    kept = None
    if plan.checkpoint is not None:
        identity = checkpoint_identity(questions, maps, seed, work.units.options | options)
        kept = plan.checkpoint, identity
    records = run(work, maps, [] if groups is None else [groups], kept, quicker)
    return records if maps.is_lazy or questions[0].pools else compute(records)
