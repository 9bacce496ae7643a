"""From a question about series to its result: any zones' means, the tests, and the labels."""

from dataclasses import replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import (
    FIELD_SIZE,
    PERIOD_CHANGES,
    PREDICTOR,
    result_attrs,
    variable,
)
from xsurrogate._analysis.common.weights import CellWeights, with_weights
from xsurrogate._analysis.cubes.inputs import Cubes
from xsurrogate._analysis.cubes.pixels import POINTS_IN_A_ROW, PixelTests
from xsurrogate._analysis.cubes.series_question import SeriesQuestion
from xsurrogate._analysis.cubes.zone_series import ZoneMeans
from xsurrogate._analysis.driver.data_warnings import WEIGHT_PIXELS, uneven_areas_warning
from xsurrogate._analysis.driver.identity import checkpoint_identity
from xsurrogate._analysis.driver.options import warn_of_unused
from xsurrogate._analysis.driver.question import Variable, with_status
from xsurrogate._analysis.driver.results import QValues, labelled
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._core.margins import Box, whole_box
from xsurrogate._core.memory import require_memory
from xsurrogate._engine.checkpoint import Checkpoint
from xsurrogate._engine.cluster import compute
from xsurrogate._engine.strips import over_strips
from xsurrogate._engine.tasks import announce
from xsurrogate._engine.units import Zones
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._io.zones import ZONE
from xsurrogate._spatial.labels import following_cf, storable, with_plain_dates
from xsurrogate._spatial.space import Space
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.times import FEWEST_STEPS
from xsurrogate._spatial.values import Decoder

#: A strip has at most this many numbers of a cube, and of its pixels' draws. Its task then takes
#: some tenths of a second, and about 100 MB.
_STRIP_VALUES, _STRIP_DRAWS = 2**19, 2**24
#: However short its series, a pixel takes so many numbers for its error models.
_LEAST_VALUES = 128
#: The memory that a pixel needs beyond its record, while q-values and clusters are worked out.
_BYTES_PER_PIXEL = 70
_SECONDS_TO_AVERAGE = 3e-8
_FIELD = "p-value of the field as a whole"
_CLUSTERS = {
    "cluster": Variable("cluster of pixels that stand out, the heaviest first; 0 for none"),
    "cluster_pvalue": Variable("p-value of the pixel's cluster, adjusted for the whole field"),
}
_CELLS = {"n_cells": Variable("pixels that the zone's series is the mean of", is_count=True)}


def answer_along_time(
    question: SeriesQuestion, cubes: Cubes, plan: Plan, cell_weights: CellWeights, seed: int
) -> xr.Dataset:
    """Return the result of a question for each pixel or zone; lazy if a cube is."""
    is_lazy, warning_log = cubes.is_lazy, WarningLog()
    if plan.min_valid != Plan.min_valid:
        warn_of_unused("min_valid", "without window=")
    maps = _with_weights(question, cubes, plan, cell_weights)
    zones, zone_coords = _zones(cubes, plan)
    options = {"along": str(cubes.times.dim), "zones": zones and len(zones.zoning.regions)}
    height, checkpoint = _strip_height(question, cubes), None
    if plan.checkpoint is not None:
        layout = {"layout": {"rows": height, "zones": zones and zones.digest}}
        identity = checkpoint_identity([question], maps, seed, options)
        checkpoint = Checkpoint.open(plan.checkpoint, identity | layout)
    further, counts = [cubes.laid_out(maps.inputs[-1].numbers)] if maps.weighted else [], {}
    unweighted = None if maps.weighted or zones else maps.space
    if zones is not None and not maps.weighted:
        warning_log.warn([_uneven_zones_warning(zones, maps.space)])
    if zones is not None:
        sources, stored = cubes.sources()
        work = _zone_means(question, sources, zones, warning_log)
        announce(_SECONDS_TO_AVERAGE * sum(cube.size for cube in stored))
        means = over_strips(work, [*stored, *further], height, checkpoint, not is_lazy)
        cubes, counts = (
            _as_series(cubes, means["series"], zone_coords),
            {"n_cells": means["n_cells"]},
        )
        # Testing the zones' means is quick, and the weights are already in them.
        height, checkpoint, further = _strip_height(question, cubes), None, []

    sources, stored = cubes.sources()
    first = () if question.time is None else (question.time,)
    tests = PixelTests(question, (*first, *sources), cubes.shape[1:], warning_log, unweighted)
    _require_room(tests, cubes, is_lazy)
    announce(question.seconds * prod(cubes.shape))
    arrays = over_strips(tests, [*stored, *further], height, checkpoint, not is_lazy)
    result = _label(question, cubes, arrays | counts)
    drawn = seed if question.method.n else None
    record = question.options | options | maps.record | cubes.times.record | question.about
    result.attrs |= result_attrs(question.kind, drawn, **record)
    if is_lazy:
        return result
    result = compute(result)
    if zones is None and result["status"].size == 1 and result["status"].item():
        raise ValueError(
            f"The series cannot be tested: it is constant, or has fewer than {FEWEST_STEPS} steps "
            f"to spare among its {result['n_valid'].item()} valid ones. Check its gaps."
        )
    return result


def _with_weights(question: SeriesQuestion, cubes: Cubes, plan: Plan, asked: CellWeights) -> Maps:
    """Return the aligned inputs, and after them any weights, as one map."""
    if asked is None:
        return cubes.maps
    if plan.zones is None and not question.tests_field:
        raise ValueError(
            "Along time, cell_weights= weights the pixels in the mean of a zone, or in the test "
            "of the field, and neither is asked for. Give zones=, or drop it."
        )
    cubes.require_places()
    maps = with_weights(cubes.maps, asked)
    if {*maps.inputs[-1].numbers.dims} - {*maps.space.dims}:
        raise ValueError("Along time, cell_weights= takes one map, for all steps. Select one.")
    return maps


def _zones(cubes: Cubes, plan: Plan) -> tuple[Zones | None, dict[Any, Any]]:
    """Return any zones, and the coordinates that name and outline them."""
    if plan.zones is None:
        return None, {}
    cubes.require_places()
    cube = cubes.maps.inputs[0]
    step = replace(cube, numbers=cube.numbers.isel({cubes.times.dim: 0}, drop=True))
    maps = cubes.maps.with_inputs([step])
    zones = Plan(zones=plan.zones).split(maps, in_pieces=True)
    assert isinstance(zones, Zones)
    return zones, {name: c for name, c in zones.coords(maps).items() if ZONE in c.dims}


def _uneven_zones_warning(zones: Zones, space: Space) -> str | None:
    """Return a warning if the cells of any one zone differ much in area."""

    def within(boxes: list[Box]) -> str | None:
        lines = ([np.linspace(s.start, s.stop - 1, 3).round() for s in box] for box in boxes)
        cells = np.array([cell for own in lines for cell in product(*own)], int)
        return uneven_areas_warning(cells, space, WEIGHT_PIXELS) if boxes else None

    if not within([whole_box(space.shape)]):
        return None
    each = (within([patch.box for patch in region.patches]) for region in zones.zoning.regions)
    return next(filter(None, each), None)


def _zone_means(
    question: SeriesQuestion, sources: list[Any], zones: Zones, warning_log: WarningLog
) -> ZoneMeans:
    predictors = sources[: question.predictors] if question.time is None else [question.time]
    signals = [one for one in predictors if not isinstance(one, Decoder)]
    columns = np.array(signals, float).reshape(-1, question.shared.steps)
    decoders = tuple(one for one in sources if isinstance(one, Decoder))
    return ZoneMeans(zones.zoning.regions, decoders, question.shared, columns, warning_log)


def _as_series(cubes: Cubes, means: Any, coords: dict[Any, Any]) -> Cubes:
    """Return the same inputs, with the (layer, cube, zone, step) means in the place of cubes."""
    sizes, dim = {**cubes.stack, ZONE: means.shape[2]}, cubes.times.dim
    each = (means[:, i].reshape(*sizes.values(), -1) for i in range(means.shape[1]))
    inputs = list(cubes.inputs)
    for i, one in enumerate(cubes.inputs):
        if one.numbers.ndim > 1:
            numbers = xr.DataArray(next(each), dims=(*sizes, dim))
            decoder = Decoder(error=one.decoder.precision(one.numbers.dtype))
            inputs[i] = replace(one, numbers=numbers, decoder=decoder)
    kept = {name: c for name, c in cubes.coords.items() if c.dims and {*c.dims} <= {*cubes.stack}}
    return replace(cubes, inputs=inputs, sizes=sizes, coords=kept | coords, field_dims=1)


def _strip_height(question: SeriesQuestion, cubes: Cubes) -> int:
    values = max(len(cubes.times.values) * question.copies, _LEAST_VALUES)
    columns = cubes.shape[2]
    pixels = min(_STRIP_VALUES // values, _STRIP_DRAWS // max(question.method.n, 1))
    if columns == 1:
        return max(pixels // POINTS_IN_A_ROW, 1) * POINTS_IN_A_ROW
    return max(pixels // columns, 1)


def _require_room(tests: PixelTests, cubes: Cubes, is_lazy: bool) -> None:
    (layers, rows, columns), question = cubes.shape, tests.question
    n, keeps_null = question.method.n, "null_distribution" in question.variables
    each = _BYTES_PER_PIXEL + tests.blank.nbytes * (1 if is_lazy else layers) + 16 * n * keeps_null
    require_memory(
        each * rows * columns + 16 * n * (question.shared.steps + columns) + question.working_bytes,
        f"Testing {rows * columns:,} series of {question.shared.steps:,} steps with n={n:,}",
        "Select a smaller area, coarsen the cube in space or time, or lower n."
        + " Or set keep_null=False." * keeps_null,
    )


def _label(question: SeriesQuestion, cubes: Cubes, arrays: dict[str, Any]) -> xr.Dataset:
    """Return the labelled variables, from (layer, rows, columns, …) arrays."""
    variables = with_status(question.variables) | (_CELLS if "n_cells" in arrays else {})
    if question.tests_field and cubes.field_dims == 2:
        variables |= _CLUSTERS
    shaped = {
        name: arrays[name].reshape((*cubes.sizes.values(), *(size for _, size in one.dims)))
        for name, one in variables.items()
    }
    by_predictor = PREDICTOR in dict(variables["pvalue"].dims) and prod(cubes.shape) > 1
    adjust, coords = QValues(len(cubes.stack) + by_predictor), dict(cubes.coords)
    found = labelled(variables, shaped, tuple(cubes.sizes), coords, adjust)
    if question.tests_field:
        field = arrays["field_pvalue"].reshape(tuple(cubes.stack.values()))
        about_field = {"long_name": _FIELD, FIELD_SIZE: found["pvalue"].size // field.size}
        found["field_pvalue"] = variable(
            "field_pvalue", tuple(cubes.stack), field, (), **about_field
        )
    # A picture shows the series of zones, and a single one with its trend or its two levels.
    has_fit = question.time is not None or question.about.get(PERIOD_CHANGES)
    if "n_cells" in arrays or (not cubes.sizes and has_fit):
        index, dim = question.predictors * (question.time is None), cubes.times.dim
        response = cubes.inputs[index]
        about, series = Variable("series that was tested", units=response.units), response.values()
        found |= labelled({"series": about}, {"series": series.data}, series.dims, coords, adjust)
        coords |= with_plain_dates(storable({dim: cubes.times.coordinate}))
    return following_cf(xr.Dataset(found, coords))
