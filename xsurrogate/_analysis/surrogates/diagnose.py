"""What each null model keeps of a map."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.calibration.options import label_methods
from xsurrogate._analysis.common.metadata import options_of, result_attrs, variable
from xsurrogate._analysis.common.methods import MethodLike, resolve_groups
from xsurrogate._analysis.common.single import single_map
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import MAX_DRAWS, check_count, quoted
from xsurrogate._core.field import Field
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, Stream, resolve_seed
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.tasks import announce, run_tasks
from xsurrogate._spatial.inputs import Categorical, Input, parse
from xsurrogate._spatial.labels import following_cf, grid_record, storable, with_place
from xsurrogate._spatial.notes import UNDERSTOOD
from xsurrogate._spatial.space import Dims, Grid
from xsurrogate._stats.structure import PROBABILITIES, Structure, log_ratios
from xsurrogate.nulls import MSR, REGISTRY, NullModel, Sampler
from xsurrogate.nulls._batches import batches, draw_checked

#: Each curve's dimension, and what it shows.
CURVES = {
    "variogram": ("lag", "semivariance"),
    "spectrum": ("wavelength", "mean power of the cosines"),
    "quantiles": ("probability", "quantile"),
    "histogram": ("value", "share of the cells"),
}
SCORES = {
    "roughness": "semivariance of neighbours in the surrogates, over that in the map",
    "variogram_error": "mean absolute log ratio of the surrogates' variogram to the map's",
    "distribution_error": "mean Kolmogorov–Smirnov distance from the map's values",
    "outside_range": "share of the surrogates' cells outside the range of the map's values",
}
#: Surrogates are drawn side by side only up to so many cells, since each takes a workspace.
_CELLS_AT_ONCE, _MOST_TASKS = 2**20, 16
_BYTES_A_CELL = 400


def diagnose(
    da: xr.DataArray,
    methods: MethodLike | Sequence[MethodLike] | Mapping[str, MethodLike] = (
        "torus_shift",
        "iaaft",
        "dtcwt_synth",
        "msr",
    ),
    *,
    n: int = 99,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Show what each null model keeps of a map: its variogram, its spectrum and its values.

    Surrogates that are rougher than the map make a test reject too often. Call
    ``.surrogate.plot()`` on the result for a row of panels for each method.

    Parameters
    ----------
    da : xarray.DataArray
        One raster of quantities, or of two classes. It may have gaps.
    methods : null model, list of null models, or dict of them by label
        Names of generators, or objects from `xsurrogate.nulls` or your own.
    n : int
        The number of surrogates of each method. They are those of `generate` with the same seed.
    categorical, dims, rng : optional
        As in `generate`.

    Returns
    -------
    xarray.Dataset
        Over ``method``: ``variogram_error``, the mean absolute log ratio of the surrogates' mean
        variogram to the map's, at lags of 1, 2, 4 … cells up to a third of its shorter side;
        ``roughness``, that ratio itself for neighbours; ``distribution_error``, the mean
        Kolmogorov–Smirnov distance; and ``outside_range``, the share of cells beyond the map's
        extremes. ``variogram``, ``spectrum``, ``quantiles`` and ``histogram`` are the map's. Each
        has the surrogates' mean and 95% band beside it, as in ``variogram_mean``,
        ``variogram_lower`` and ``variogram_upper``. ``original`` is the map, and ``example`` each
        method's first surrogate.

    Notes
    -----
    Good surrogates do not prove that a test holds its level, which also depends on the other map.
    `calibrate` measures that, and so does ``placebo=True`` in `association_test`.

    References
    ----------
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766, on surrogate maps.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> smooth = xs.fractal_field(4, (64, 64), rng=0)
    >>> kept = smooth.surrogate.diagnose(["iaaft", "dtcwt_synth"], n=9, rng=0)
    >>> (kept.roughness > 1.5).values.tolist()
    [True, False]
    """
    one = parse(da, dims, categorical)
    nulls, seed = _null_models(methods, one), resolve_seed(rng)
    check_count("n", n, maximum=MAX_DRAWS)
    cells = np.prod(one.space.shape, dtype=float)
    require_memory(_BYTES_A_CELL * cells, f"A diagnosis of {cells:,.0f} cells", "Select a part.")
    field = single_map(one)
    if field.nominal and not field.is_binary:
        raise ValueError(
            "Class codes have no variogram or spectrum. Diagnose one class, as in da == code."
        )
    announce(sum(n * cells * null.cost / 1e9 for null in nulls.values()))
    structure, seeds = Structure(field), Stream(seed).seeds(0, n)
    # Moran's eigenvectors take the most memory by far, so they go while the process is small.
    order = sorted(nulls.items(), key=lambda item: not isinstance(item[1], MSR))
    found = {
        label: _measured(null, field.with_groups(resolve_groups(null, one)), structure, seeds)
        for label, null in order
    }
    attrs = result_attrs(
        "diagnosis",
        seed,
        method_options={label: options_of(null) for label, null in nulls.items()},
        n=n,
        source=one.name,
        n_cells=int(cells),
        **grid_record(one.space),
        **{UNDERSTOOD: "\n".join(one.notes) or None},
    )
    return following_cf(
        _labelled(one, structure, [*nulls], [*map(found.__getitem__, nulls)]).assign_attrs(attrs)
    )


def _null_models(methods: Any, one: Input) -> dict[str, NullModel]:
    if not isinstance(one.space, Grid):
        raise ValueError("diagnose takes a raster. For points or a transect, use correlogram().")
    if taken := {"method", *(dim for dim, _ in CURVES.values())} & {*one.space.dims}:
        raise ValueError(f"The result needs the dimension {min(taken)!r} itself. Rename it.")
    nulls: dict[str, Any] = {}
    for label, method in label_methods(methods, [one]).items():
        if not hasattr(method, "null"):
            raise ValueError(
                f"{method.name} draws no maps, so there is nothing to show. Check it with "
                f"calibrate() or placebo=True. These draw maps: {quoted(REGISTRY)}."
            )
        nulls[label] = method.null
    return nulls


def _measured(
    null: NullModel, field: Field, structure: Structure, seeds: Array
) -> dict[str, Array]:
    """Return each curve of each surrogate, and the first surrogate itself."""
    with one_blas_thread():
        sampler = null.prepare(field)
        (example,), _ = draw_checked(sampler, seeds[:1], field)
        rows, tasks = [structure.of(example)], min(_CELLS_AT_ONCE // example.size, _MOST_TASKS)
        if tasks < 2:
            rows += _curves(sampler, structure, seeds[1:])
    if tasks >= 2:
        parts = [(part,) for part in np.array_split(seeds[1:], tasks) if len(part)]
        rows += [row for part in run_tasks(_curves, (sampler, structure), parts) for row in part]
    curves = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return curves | {"example": field.uncrop(example[None])[0].astype(np.float32)}


def _curves(sampler: Sampler, structure: Structure, seeds: Array) -> list[dict[str, Array]]:
    field = structure.field
    drawn = (draw_checked(sampler, some, field)[0] for some in batches(seeds, field.values.size))
    return [structure.of(values) for batch in drawn for values in batch]


def _labelled(
    one: Input, structure: Structure, labels: list[str], found: list[dict[str, Array]]
) -> xr.Dataset:
    field, axes, edges = structure.field, one.space.dims, structure.edges
    own, drawn = structure.of(field.values), {k: np.array([f[k] for f in found]) for k in found[0]}
    units = {"units": one.units} if one.units else {}
    spatial = {k: c for k, c in one.array.coords.items() if {*c.dims} <= {*axes} and k != "method"}
    coords = with_place(storable(spatial), one.array, one.space) | {
        "method": ("method", np.array(labels, object)),
        "lag": ("lag", structure.lags, {"long_name": "lag in cells"}),
        "wavelength": ("wavelength", structure.wavelengths, {"long_name": "wavelength in cells"}),
        "probability": PROBABILITIES,
        "value": (
            "value",
            (edges[1:] + edges[:-1]) / 2,
            {"long_name": "middle of the bin"} | units,
        ),
    }
    ratios = xr.DataArray(log_ratios(_mean(drawn["variogram"]), own["variogram"]))
    scores = {name: _mean(drawn[name]) for name in ("distribution_error", "outside_range")}
    scores |= {
        "roughness": np.exp(ratios[:, 0].values),
        "variogram_error": abs(ratios).mean("dim_1").values,
    }
    variables = {
        name: variable(name, ["method"], scores[name], (), long_name=text)
        for name, text in SCORES.items()
    }
    for name, (dim, text) in CURVES.items():
        attrs = units if name == "quantiles" else {}
        variables[name] = variable(name, [dim], own[name], (), long_name=text, **attrs)
        lower, upper = _band(drawn[name])
        for end, values in {"mean": _mean(drawn[name]), "lower": lower, "upper": upper}.items():
            about = f"{text} of the surrogates: {end}" + " end of the 95% band" * (end != "mean")
            variables[f"{name}_{end}"] = variable(
                name, ["method", dim], values, (), long_name=about, **attrs
            )
    original = field.uncrop(field.values[None])[0].astype(np.float32)
    variables["original"] = variable("", axes, original, coords, long_name="the map", **units)
    variables["example"] = variable(
        "", ["method", *axes], drawn["example"], coords, long_name="a surrogate", **units
    )
    variables["n_valid"] = variable("", [], np.array(len(field.data)), (), long_name="valid cells")
    return xr.Dataset(variables, coords)


def _band(drawn: Array) -> Array:
    filled = np.where(np.isnan(drawn), _mean(drawn)[:, None], drawn)
    return np.quantile(filled, [0.025, 0.975], axis=1)


def _mean(drawn: Array) -> Array:
    """Average over the surrogates. Where gaps move, some of them lack a lag."""
    return xr.DataArray(drawn).mean("dim_1").values
