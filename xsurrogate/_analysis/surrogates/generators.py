"""Each null model as a function: `generate`, with the model's options in place of ``method``."""

from collections.abc import Callable
from inspect import cleandoc
from typing import Any, TypeVar

import xarray as xr

from xsurrogate import nulls
from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._core.seeds import Seed
from xsurrogate._spatial.inputs import Categorical
from xsurrogate._spatial.space import Dims
from xsurrogate.nulls._floating_grid import CellSampler, CellTransform

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PARAMETERS, _RETURNS, _NOTES, _REFERENCES = (
    f"\n\n{title}\n{'-' * len(title)}\n"
    for title in ("Parameters", "Returns", "Notes", "References")
)


def _documented_by(model: type[nulls.NullModel]) -> Callable[[_Function], _Function]:
    """Give a function the model's docstring, with the parameters and result of `generate`."""
    about, _, sources = cleandoc(model.__doc__ or "").partition(_REFERENCES)
    about, _, options = about.partition(_PARAMETERS)
    common = cleandoc(generate.__doc__ or "").partition(_PARAMETERS)[2]
    common, _, result = common.partition(_NOTES)[0].partition(_RETURNS)
    maps, _, rest = common.partition("method :")
    parameters = f"{maps}{rest[rest.find('n : int') :]}\n{options}".rstrip()

    def document(function: _Function) -> _Function:
        function.__doc__ = (
            f"{about}{_PARAMETERS}{parameters}{_RETURNS}{result}{_REFERENCES}{sources}"
        )
        return function

    return document


@_documented_by(nulls.DTCWTSynth)
def dtcwt_synth(
    da: xr.DataArray,
    n: int = 99,
    *,
    iterations: int | None = None,
    isotropic: bool = False,
    keep_values: bool | None = None,
    biort: str = "near_sym_b",
    qshift: str = "qshift_b",
    accelerate: bool = True,
    joint: str | None = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Give white noise the map's energy at every scale and orientation."""
    model = nulls.DTCWTSynth(iterations, isotropic, keep_values, biort, qshift, accelerate)
    return generate(da, model, n, joint=joint, categorical=categorical, dims=dims, rng=rng)


@_documented_by(nulls.MSR)
def msr(
    da: xr.DataArray,
    n: int = 99,
    *,
    procedure: str = "pair",
    weights: Any = "distance",
    correlation: float | None = None,
    keep_values: bool = False,
    exact: bool | None = None,
    joint: str | None = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Randomise the map's coefficients on the eigenvectors of its spatial weights."""
    model = nulls.MSR(procedure, weights, correlation, keep_values, exact)
    return generate(da, model, n, joint=joint, categorical=categorical, dims=dims, rng=rng)


@_documented_by(nulls.TorusShift)
def torus_shift(
    da: xr.DataArray,
    n: int = 99,
    *,
    reflect: bool = True,
    rotate: bool = True,
    groups: Any = None,
    joint: str | None = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Slide the map by a random offset, wrapping around its edges."""
    model = nulls.TorusShift(reflect, rotate, groups)
    return generate(da, model, n, joint=joint, categorical=categorical, dims=dims, rng=rng)


@_documented_by(nulls.FloatingGrid)
def floating_grid(
    da: xr.DataArray,
    n: int = 99,
    *,
    scale: float,
    ratio: float = 1,
    groups: Any = None,
    bootstrap: bool = False,
    within: CellTransform = None,
    sampler: CellSampler = None,
    joint: str | None = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Shuffle the values within the cells of a grid, turned and shifted anew for each draw."""
    model = nulls.FloatingGrid(scale, ratio, groups, bootstrap, within, sampler)
    return generate(da, model, n, joint=joint, categorical=categorical, dims=dims, rng=rng)


@_documented_by(nulls.IAAFT)
def iaaft(
    da: xr.DataArray,
    n: int = 99,
    *,
    max_iter: int = 200,
    exact: str = "values",
    joint: str | None = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Alternate between the map's Fourier amplitudes and its values."""
    model = nulls.IAAFT(max_iter, exact)
    return generate(da, model, n, joint=joint, categorical=categorical, dims=dims, rng=rng)


@_documented_by(nulls.CosineFlip)
def cosine_flip(
    da: xr.DataArray,
    n: int = 99,
    *,
    keep_values: bool = False,
    joint: str | None = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Give each coefficient of the map's cosine transform a random sign."""
    model = nulls.CosineFlip(keep_values)
    return generate(da, model, n, joint=joint, categorical=categorical, dims=dims, rng=rng)


@_documented_by(nulls.Permute)
def permute(
    da: xr.DataArray,
    n: int = 99,
    *,
    joint: str | None = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Shuffle the values among the valid cells."""
    model = nulls.Permute()
    return generate(da, model, n, joint=joint, categorical=categorical, dims=dims, rng=rng)
