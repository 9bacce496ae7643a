"""Drawing the surrogates of a map or a stack, with any null model."""

from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import options_of, result_attrs
from xsurrogate._analysis.common.methods import MethodLike, resolve_groups, resolve_null
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._core.field import Field
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, Stream, resolve_seed
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._engine.cluster import compute
from xsurrogate._engine.drawing import lazy_surrogates
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.inputs import Categorical, parse
from xsurrogate._spatial.labels import labelled_like
from xsurrogate._spatial.space import Dims, Space
from xsurrogate._spatial.stacks import checked_extent
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.values import Decoder, is_text
from xsurrogate.nulls import MSR, DTCWTSynth, NullModel, Sampler
from xsurrogate.nulls._batches import batches, draw_checked


def generate(
    da: xr.DataArray,
    method: MethodLike = None,
    n: int = 99,
    *,
    joint: str | None = None,
    categorical: Categorical = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Draw surrogates of a map with any null model.

    Parameters
    ----------
    da : xarray.DataArray
        A map, or a stack of maps.
    method : str or null model, optional
        The name of a generator, or an object from `xsurrogate.nulls` or your own. The default is
        ``"dtcwt_synth"`` on rasters, and ``"msr"`` elsewhere.
    n : int
        The number of surrogates.
    joint : str, optional
        A dimension whose maps are randomised together, keeping their cross-correlations.
    categorical : bool or str, optional
        Whether the values are class codes. Boolean, text and palette maps are by default.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
    rng : int or numpy.random.Generator, optional
        The seed. The first surrogates are the same whatever `n` and the chunks are.

    Returns
    -------
    xarray.DataArray
        With a new leading dimension ``surrogate``, in the units in which the input is stored and
        with its coordinates. It is lazy if the input is.

    Notes
    -----
    Each null model makes its own assumptions. The generator of the same name, such as
    `dtcwt_synth`, states them and gives the model's source.

    References
    ----------
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766, on surrogate maps.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> field = xs.fractal_field(3, (32, 32), rng=0)
    >>> xs.generate(field, xs.nulls.TorusShift(rotate=False), n=3, rng=0).dims
    ('surrogate', 'y', 'x')
    """
    one = parse(da, dims, categorical, stored_units=True)
    space, decoder = one.space, one.decoder
    usual = DTCWTSynth if space.kind in DTCWTSynth.supports else MSR
    null = resolve_null(usual if method is None else method, space)
    check_count("n", n, maximum=MAX_DRAWS)
    if "surrogate" in da.dims:
        raise ValueError("The input has a dimension 'surrogate' already. Select one, or rename it.")
    stack = space.stack_dims(da)
    if joint is not None:
        check_choice("dimension for joint", joint, stack)
        stack = (*(dim for dim in stack if dim != joint), joint)
    numbers = one.numbers.transpose(*stack, *space.dims)
    if is_text(da) and not null.keeps_values(True):
        raise ValueError(
            f"{describe(da)} holds text, and {null.name} with these options draws numbers. Set "
            "keep_values=True, or use dtcwt_synth, torus_shift, floating_grid or permute."
        )
    groups = resolve_groups(null, one)
    ragged = groups is not None or space.kind == "points"
    drawing = Drawing(
        null=null,
        space=space,
        decoder=decoder,
        seed=resolve_seed(rng),
        dtype=_surrogate_dtype(numbers.dtype, decoder, null, ragged),
        together=0 if joint is None else da.sizes[joint],
        alone=describe(da) if da.size == prod(space.shape) else None,
    )
    _check_size(da, drawing, n)
    extent = checked_extent([one], "Select a smaller area, or coarsen the map.")
    maps, flags = lazy_surrogates(drawing, numbers.data, groups, n, extent)
    surrogates = xr.DataArray(maps, dims=("surrogate", *numbers.dims))
    if null.flag is not None:
        name, description = null.flag
        surrogates.coords[name] = (("surrogate", *stack), flags, {"long_name": description})
    if is_text(da):
        surrogates = _as_text(surrogates, da, [*one.class_names.values()])
    if da.chunks is None:
        surrogates = compute(surrogates)
    result = labelled_like(surrogates.transpose("surrogate", *da.dims), da, space)
    result.attrs |= result_attrs(
        "surrogates", drawing.seed, method=null.name, method_options=options_of(null), joint=joint
    )
    return result


def _surrogate_dtype(
    dtype: np.dtype[Any], decoder: Decoder, null: NullModel, ragged: bool
) -> np.dtype[Any]:
    """Return the input's type if it can hold the surrogates; `ragged` grids have holes to move."""
    may_have_gaps = not decoder.is_plain or (null.moves_gaps and ragged)
    if dtype.kind != "f" and null.keeps_values(decoder.nominal) and not may_have_gaps:
        return dtype
    return np.result_type(dtype, np.float32)


def _check_size(da: xr.DataArray, drawing: "Drawing", n: int) -> None:
    if da.chunks is None:
        size = n * da.size * drawing.dtype.itemsize
        require_memory(
            2 * size,
            f"Drawing {n:,} surrogates ({size / 1e9:,.1f} GB) at once",
            "Chunk the input, as in da.chunk(), to get lazy surrogates that are drawn on demand.",
        )


def _as_text(codes: xr.DataArray, da: xr.DataArray, names: list[Any]) -> xr.DataArray:
    missing = None if da.dtype.kind == "O" else ""
    labels = np.array([*names, missing], da.dtype if isinstance(da.dtype, np.dtype) else object)
    indices = codes.fillna(-1).astype(int).data
    return codes.copy(
        data=indices.map_blocks(labels.take, meta=labels[:0].reshape((0,) * codes.ndim))
    )


@dataclass(frozen=True, eq=False)
class Drawing:
    """What the tasks of one call share."""

    null: NullModel
    space: Space
    decoder: Decoder
    seed: int
    dtype: np.dtype[Any]
    #: How many consecutive maps are randomised jointly; 0 for none.
    together: int
    #: How to name the map in an error, if it is the only one.
    alone: str | None
    warning_log: WarningLog = field(default_factory=WarningLog)

    @property
    def cost(self) -> float:
        return self.null.cost

    def prepare(self, stored: Array, groups: Array | None) -> Array:
        """Return a (map, sampler) for each map; one with nothing to randomise has None."""
        fields = [self.decoder.field(values, self.space.geometry(), groups) for values in stored]
        self.warning_log.warn(self.decoder.sentinel_warning(one.data) for one in fields)
        prepared = np.empty(len(fields), object)
        size = self.together or 1
        with one_blas_thread():
            for start in range(0, len(fields), size):
                usable = [i for i in range(start, start + size) if self._can_randomise(fields[i])]
                anywhere = np.logical_or.reduce([one.valid for one in fields[start : start + size]])
                for i in usable:
                    fields[i] = fields[i].cropped(anywhere)
                maps = [fields[i] for i in usable]
                if self.together and maps:
                    samplers = self.null.prepare_jointly(maps)
                else:
                    samplers = [self.null.prepare(one) for one in maps]
                by_index = dict(zip(usable, samplers, strict=True))
                for i in range(start, start + size):
                    prepared[i] = (fields[i], by_index.get(i))
        return prepared

    def _can_randomise(self, one: Field) -> bool:
        if not (problem := one.shortcoming()):
            return True
        if self.alone:
            raise ValueError(f"{self.alone} {problem}. Check its nodata value, band and extent.")
        if len(one.data) and not one.is_constant:
            self.warning_log.warn(
                [f"A map of the stack {problem}. Its surrogates are copies of it."]
            )
        return False

    def draw(self, numbers: Array, layers: Array, prepared: Array) -> tuple[Array, Array]:
        """Return the (surrogate, map, *space) values and (surrogate, map) flags of a chunk."""
        maps = np.empty((len(numbers), len(layers), *self.space.shape), self.dtype)
        flags = np.zeros(maps.shape[:2], bool)
        sampler: Sampler | None
        with one_blas_thread():
            for i, (layer, (one, sampler)) in enumerate(zip(layers, prepared, strict=True)):
                if sampler is None:
                    maps[:, i] = one.values
                    continue
                stream = Stream(self.seed, int(layer) // (self.together or 1))
                seeds = stream.seeds(int(numbers[0]), int(numbers[-1]) + 1)
                if one.frame is not None:
                    maps[:, i] = np.nan
                inside = maps[:, i][:, *one.box]
                for rows in batches(np.arange(len(seeds)), one.values.size):
                    part = slice(rows[0], rows[-1] + 1)
                    inside[part], flags[part, i] = draw_checked(sampler, seeds[part], one)
        return maps, flags
