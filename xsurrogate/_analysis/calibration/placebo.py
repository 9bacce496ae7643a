"""``placebo=True``: a windowed test whose p-values are calibrated on its own shams."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.pair_question import Association
from xsurrogate._analysis.calibration.pairs import PairTests, Selection
from xsurrogate._analysis.calibration.shams import (
    CURVE,
    FEWEST_SHAMS,
    Shams,
    distant_pairs,
    sham_count,
)
from xsurrogate._analysis.common.metadata import PREDICTOR, variable
from xsurrogate._analysis.driver.identity import checkpoint_identity
from xsurrogate._analysis.driver.results import with_pvalues
from xsurrogate._analysis.driver.steps import Plan
from xsurrogate._core.arrays import Array
from xsurrogate._engine.checkpoint import Checkpoint
from xsurrogate._engine.cluster import compute
from xsurrogate._engine.deferred import as_array
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.labels import following_cf
from xsurrogate._spatial.remote import located
from xsurrogate._spatial.stacks import Maps, broadcast
from xsurrogate._spatial.tiling import Tiling
from xsurrogate._stats.curves import ALPHAS, CONFIDENCE
from xsurrogate._stats.method import Status
from xsurrogate._stats.placebo import calibrated
from xsurrogate._stats.pvalues import USUAL_LEVEL

CALIBRATE = "To measure how often the method errs on such maps, use calibrate()."
NEEDS_WINDOWS = (
    "placebo=True pairs distant windows of two maps, so it needs window=, and takes no zones=, "
    "model=, joint= or test along time. Drop it. For whole maps or zones, calibrate() measures how "
    "often the method errs, in windows of about their size."
)
_NAMES = {
    "placebo_curve": "share of the sham pairs with p at most alpha",
    "placebo_curve_lower": f"lower end of the {CONFIDENCE:.0%} confidence interval of that share",
    "placebo_curve_upper": f"upper end of the {CONFIDENCE:.0%} confidence interval of that share",
}


class Placebo:
    """The shams for a first map against each predictor. Making one refuses what cannot have any."""

    def __init__(self, pairs: Sequence[tuple[Association, Maps]], plan: Plan) -> None:
        self.pairs, self.plan, self.log = pairs, plan, WarningLog()
        question, maps = pairs[0]
        maps.require_unused(["alpha"])
        if question.given:
            raise ValueError(
                "Windows from different places share no third map, so placebo=True takes no map "
                "as given=. Test the residuals from it, or drop one of the two."
            )
        if getattr(question.null, "groups", None) is not None:
            raise ValueError(
                f"groups= belong to their own places, and so have no shams. {CALIBRATE}"
            )
        self.tiling = Tiling.of(maps.space, plan.window)
        self.counts = np.floor_divide(maps.space.shape, self.tiling.window).tolist()
        if distant_pairs(self.counts) < FEWEST_SHAMS:
            raise ValueError(_too_few(f"{prod(self.counts)} whole windows"))
        self.count = sham_count(prod(self.counts))

    def applied(self, result: xr.Dataset) -> xr.Dataset:
        """Return a result with calibrated p-values and q-values, and the shams' own rates."""
        maps, seed = self.pairs[0][1], int(result.attrs["seed"])
        n = int(result.attrs["n"])
        sizes = {PREDICTOR: len(self.pairs)} if PREDICTOR in result.dims else {}
        sizes |= {str(dim): size for dim, size in maps.stack.items()}
        width = self.count + len(CURVE) * len(ALPHAS)
        rows = as_array(self._planned(seed, n), tuple(sizes.values()), (width,))
        rows = rows if result["pvalue"].chunks else compute(rows)
        shams = xr.Variable((*sizes, "sham"), rows[..., : self.count])
        curves = rows[..., self.count :].reshape(*sizes.values(), len(CURVE), len(ALPHAS))

        def adjusted(name: str) -> xr.Variable:
            own = [dim for dim in result[name].dims if dim not in sizes]
            found = xr.apply_ufunc(
                partial(_calibrated, self.log, bool(sizes)),
                result[name].variable,
                shams,
                input_core_dims=[own, ["sham"]],
                output_core_dims=[own],
                vectorize=True,
                dask="parallelized",
                output_dtypes=[float],
                dask_gufunc_kwargs={"allow_rechunk": True},
            )
            return result[name].variable.copy(data=found.transpose(*result[name].dims).data)

        def labelled(name: str, values: Any, text: str, *own: str) -> dict[str, xr.Variable]:
            return {name: variable(name, (*sizes, *own), values, (), long_name=text)}

        raw, pvalues = result["pvalue"].variable, adjusted("pvalue")
        status = result["status"].variable
        failed = np.isnan(pvalues.data) & (status.data == Status.TESTED)
        found = {
            "status": status.copy(data=np.where(failed, np.uint8(Status.FAILED_DRAWS), status.data))
        }
        found |= {"scale_pvalue": adjusted("scale_pvalue")} if "scale_pvalue" in result else {}
        found["uncalibrated_pvalue"] = variable(
            "", raw.dims, 1 * raw.data, result.coords, long_name="p-value before the placebo"
        )
        rate = curves[..., 0, int(np.isclose(ALPHAS, USUAL_LEVEL).argmax())]
        found |= labelled("placebo_rate", rate, f"share of the sham pairs with p ≤ {USUAL_LEVEL}")
        found |= labelled(
            "placebo_pairs", np.isfinite(shams.data).sum(axis=-1), "sham pairs tested"
        )
        for i, (name, text) in enumerate(_NAMES.items()):
            found |= labelled(name, curves[..., i, :], text, "alpha")
        result = with_pvalues(result, pvalues, [*maps.stack]).assign(found)
        return following_cf(result.assign_coords(alpha=ALPHAS).assign_attrs(placebo=1))

    def _planned(self, seed: int, n: int) -> list[Any]:
        """Return the shams of each layer of each predictor, in the order of the result."""
        checkpoint, found = self._checkpoint(seed, n), []
        mask = np.ones(self.tiling.window, bool)
        for number, (question, maps) in enumerate(self.pairs):
            geometry = maps.space.geometry(self.tiling.slices([n // 2 for n in self.counts]))
            layers = [
                broadcast(one.numbers.variable, maps.stack, maps.space) for one in maps.inputs
            ]
            decoders = maps.decoders[:2]
            settings = replace(question.settings, keep_null=False, n=n or question.settings.n)
            selection = Selection(decoders, mask, self.plan.min_valid, self.count)
            pairing = (question.method, settings, decoders, geometry, mask, None, np.zeros(1))
            for layer, index in enumerate(np.ndindex(*maps.stack.values())):
                weights = maps.decoders[-1] if maps.weighted else None
                shams = Shams(selection, PairTests(*pairing, seed, layer), weights)
                own, name = [one[index] for one in layers], f"shams-{number}-{layer}"
                found.append(shams.planned(own, name, checkpoint, self.log))
        return found

    def _checkpoint(self, seed: int, n: int) -> Checkpoint | None:
        """Keep the shams beside the windows' blocks, which serve with or without a placebo."""
        if self.plan.checkpoint is None:
            return None
        questions, each = zip(*self.pairs, strict=True)
        inputs = tuple(dict.fromkeys(one for maps in each for one in maps.inputs))
        options = {"n": n, "window": self.tiling.window, "min_valid": self.plan.min_valid}
        identity = checkpoint_identity(questions, replace(each[0], inputs=inputs), seed, options)
        folder = located(self.plan.checkpoint) / "placebo"
        return Checkpoint.open(folder, identity | {"layout": {"shams": self.count}})


def _calibrated(log: WarningLog, has_others: bool, pvalues: Array, shams: Array) -> Array:
    if np.isnan(shams).all() and not np.isnan(pvalues).all():
        if not has_others:
            raise ValueError(_too_few("too few windows with enough values"))
        log.warn(["Some layers have too few windows for a placebo, and so get no p-values."])
    return calibrated(pvalues, shams)


def _too_few(what: str) -> str:
    return (
        f"A placebo needs {FEWEST_SHAMS} pairs of windows that do not touch, and these maps have "
        f"{what}. Use smaller windows. {CALIBRATE}"
    )
