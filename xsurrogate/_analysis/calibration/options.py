"""Checking what a calibration is asked for."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.association.pair_question import (
    TEST_OPTIONS,
    method_for,
    resolve_settings,
    split_given,
)
from xsurrogate._analysis.common.weights import with_weights
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice, check_count
from xsurrogate._core.field import FEWEST_CELLS
from xsurrogate._engine.units import check_min_valid
from xsurrogate._spatial.inputs import Input, parse_inputs, parse_values
from xsurrogate._spatial.space import Dims, Space
from xsurrogate._spatial.stacks import Maps
from xsurrogate._spatial.tiling import Tiling
from xsurrogate._stats.method import Method, Settings


@dataclass(frozen=True, eq=False)
class CalibrationRequest:
    """The parsed inputs and checked options. Methods and their settings go by label."""

    inputs: list[Input]
    has_other: bool
    methods: dict[str, Method]
    settings: dict[str, Settings]
    n: int
    effect: float | Sequence[float] | None
    pairs: int
    min_valid: float
    test_options: dict[str, Any]

    @classmethod
    def of(
        cls,
        da: xr.DataArray,
        other: xr.DataArray | None,
        methods: Any,
        n: int,
        effect: float | Sequence[float] | None,
        pairs: int,
        min_valid: float,
        dims: Dims,
        test_options: dict[str, Any],
    ) -> "CalibrationRequest":
        options = dict(test_options)
        categorical = options.pop("categorical", None)
        options["weighted"] = options.pop("cell_weights", None) is not None
        x, y = parse_inputs(
            da, [da if other is None else other], dims=dims, categorical=categorical
        )
        testers = label_methods(methods, [x, y])
        check_count("pairs", pairs)
        check_min_valid(min_valid)
        for option in test_options:
            check_choice("option", option, TEST_OPTIONS)
        if split_given(options.get("given"))[0]:
            raise ValueError(
                "Pairs from different places share no third map. given= can be 'trend'."
            )
        settings = {k: resolve_settings(x, y, t, n=n, **options) for k, t in testers.items()}
        x_nominal = any(chosen.statistic.x_nominal for chosen in settings.values())
        y_nominal = any(chosen.statistic.y_nominal for chosen in settings.values())
        if (resolve_effects(effect) < 0).any() and x_nominal and y_nominal:
            raise ValueError(
                "Between two maps of classes, effect is a share of cells, from 0 to 1."
            )
        inputs, has_other = [x.as_classes(x_nominal), y.as_classes(y_nominal)], other is not None
        return cls(inputs, has_other, testers, settings, n, effect, pairs, min_valid, test_options)

    @property
    def effects(self) -> Array:
        return resolve_effects(self.effect)

    def weights(self, maps: Maps) -> Input | None:
        """Return any weights, as one map on the cells of the first input."""
        asked = self.test_options.get("cell_weights")
        if asked is None:
            return None
        weights = with_weights(maps, asked).inputs[-1]
        if weights.numbers.size > prod(weights.space.shape):
            raise ValueError("A calibration takes one map of cell_weights, not a stack. Pick one.")
        return weights

    def smallest_pvalue(self, label: str) -> float:
        return self.settings[label].smallest_pvalue if self.methods[label].draws else 0


def label_methods(methods: Any, inputs: Sequence[Input]) -> dict[str, Method]:
    """Return the methods by name; those that share one also show their changed options."""
    resolve = partial(method_for, inputs=inputs, nominal=all(x.decoder.nominal for x in inputs))
    if isinstance(methods, Mapping):
        labelled = {str(label): resolve(method) for label, method in methods.items()}
    else:
        listed = methods if isinstance(methods, list | tuple | np.ndarray) else [methods]
        testers = [resolve(method) for method in listed]
        names = Counter(tester.name for tester in testers)
        labelled = {t.name + _changed_options(t) * (names[t.name] > 1): t for t in testers}
        if len(labelled) < len(testers):
            raise ValueError("Two methods have one label. Drop one, or pass a dict by label.")
    if not labelled:
        raise ValueError("methods is empty. Name at least one, as in ['permute', 'dtcwt_synth'].")
    return labelled


def _changed_options(tester: Method) -> str:
    null = getattr(tester, "null", None)
    defaults = {field.name: field.default for field in fields(null)} if is_dataclass(null) else {}
    changed = [
        f"{name}={value!r}" if np.isscalar(value) else f"{name}=…"
        for name, value in tester.options.items()
        if repr(value) != repr(defaults.get(name))
    ]
    return f"({', '.join(changed)})" if changed else ""


def resolve_effects(effect: float | Sequence[float] | None) -> Array:
    effects = np.ravel(0.0 if effect is None else effect).astype(float)
    if not len(effects) or not (np.abs(effects) <= 1).all():
        raise ValueError(f"effect takes correlations from -1 to 1, not {effect!r}.")
    return effects


def resolve_mask(mask: Any, tiling: Tiling, space: Space) -> Array:
    if mask is None:
        return np.ones(tiling.window, bool)
    if isinstance(mask, xr.DataArray) and set(space.dims) <= set(mask.dims):
        mask = mask.transpose(..., *space.dims)
    if not isinstance(mask, xr.DataArray):
        mask = xr.DataArray(np.ma.filled(np.ma.asarray(mask, float), np.nan))
    values = parse_values(mask).values().values
    values = values.reshape(tiling.window) if values.shape == (1, *tiling.window) else values
    if values.shape != tiling.window:
        raise ValueError(
            f"mask has shape {values.shape}, but it is laid over maps of {tiling.window}. Cut one "
            "window of that size from it, or change window=."
        )
    valid = values == 1 if np.isin(values, (0, 1)).all() else ~np.isnan(values)
    if valid.sum() < FEWEST_CELLS:
        raise ValueError(
            f"mask leaves only {valid.sum()} cells. It must be True where data is valid."
        )
    return valid
