"""Drawing labelled surrogates with any null model."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.execution import (
    Cautions,
    as_dask,
    compute,
    one_blas_thread,
    shared,
    task_name,
)
from xsurrogate._analysis.graph import task_seconds
from xsurrogate._analysis.metadata import options_of, result_attrs
from xsurrogate._analysis.methods import MethodLike, resolve_groups, resolve_null
from xsurrogate._analysis.trial import batches, draw_checked
from xsurrogate._kernels.arrays import Array
from xsurrogate._kernels.checks import check_choice, check_count
from xsurrogate._kernels.field import Field
from xsurrogate._kernels.memory import require_memory, require_room_for_map
from xsurrogate._kernels.random import Seed, Stream, resolve_seed
from xsurrogate._spatial.georeference import GRID_MAPPING, grid_mapping, grid_mapping_name
from xsurrogate._spatial.space import Dims, Grid, Space, locate
from xsurrogate._spatial.values import (
    Meaning,
    carried_attrs,
    describe,
    interpret,
    is_text,
    sentinel_caution,
    text_classes,
)
from xsurrogate.nulls import NullModel, Sampler

_CHUNK_CELLS = 2**22


def generate(
    da: xr.DataArray,
    method: MethodLike = "dtcwt_synth",
    n: int = 99,
    *,
    joint: str | None = None,
    categorical: bool | None = None,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.DataArray:
    """Draw surrogates of a map with any null model.

    Parameters
    ----------
    da : xarray.DataArray
        A map, or a stack of maps.
    method : str or null model
        The name of a generator, or an object from `xsurrogate.nulls` or your own.
    n : int
        The number of surrogates.
    joint : str, optional
        A dimension whose maps are randomised together, keeping their cross-correlations.
    categorical : bool, optional
        Whether the values are class codes. Boolean, text and palette maps are by default.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
    rng : int or numpy.random.Generator, optional
        The seed. The first surrogates are the same whatever `n` and the chunks are.

    Returns
    -------
    xarray.DataArray
        With a new leading dimension ``surrogate``, in the input's units and with its
        coordinates. It is lazy if the input is.
    """
    space = locate(da, dims)
    null = resolve_null(method, space)
    check_count("n", n)
    if "surrogate" in da.dims:
        raise ValueError("The input has a dimension 'surrogate' already. Select one, or rename it.")
    stack = space.stack_dims(da)
    if joint is not None:
        check_choice("dimension for joint", joint, stack)
        stack = (*(dim for dim in stack if dim != joint), joint)
    numbers, meaning = interpret(da.transpose(*stack, *space.dims), categorical)
    if is_text(da) and not null.keeps_values(True):
        raise ValueError(
            f"{describe(da)} holds text, and {null.name} with these options draws numbers. Set "
            "keep_values=True, or use dtcwt_synth, torus_shift, floating_grid or permute."
        )
    groups = resolve_groups(null, da, space)
    ragged = groups is not None or space.kind == "points"
    drawing = _Drawing(
        null=null,
        space=space,
        meaning=meaning,
        seed=resolve_seed(rng),
        dtype=_surrogate_dtype(numbers.dtype, meaning, null, ragged),
        together=0 if joint is None else da.sizes[joint],
        alone=describe(da) if da.size == prod(space.shape) else None,
    )
    _check_size(da, drawing, n)
    maps, flags = _lazy_surrogates(drawing, numbers.data, groups, n)
    surrogates = xr.DataArray(maps, dims=("surrogate", *numbers.dims))
    if null.flag is not None:
        name, description = null.flag
        surrogates.coords[name] = (("surrogate", *stack), flags, {"long_name": description})
    if is_text(da):
        surrogates = _as_text(surrogates, da)
    if da.chunks is None:
        surrogates = compute(surrogates)
    surrogates = _label(surrogates.transpose("surrogate", *da.dims), da, space)
    surrogates.attrs |= result_attrs(
        "surrogates", drawing.seed, method=null.name, method_options=options_of(null), joint=joint
    )
    return surrogates


@dataclass(frozen=True, eq=False)
class _Drawing:
    """What the tasks of one call share."""

    null: NullModel
    space: Space
    meaning: Meaning
    seed: int
    dtype: np.dtype[Any]
    #: How many consecutive maps are randomised jointly; 0 for none.
    together: int
    #: How to name the map in an error, if it is the only one.
    alone: str | None
    cautions: Cautions = field(default_factory=Cautions)

    def prepare(self, stored: Array, groups: Array | None) -> Array:
        """Return a (map, sampler) for each map; one with nothing to randomise has None."""
        fields = [self.meaning.field(values, self.space.geometry(), groups) for values in stored]
        self.cautions.give(map(sentinel_caution, fields))
        prepared = np.empty(len(fields), object)
        size = self.together or 1
        with one_blas_thread():
            for start in range(0, len(fields), size):
                usable = [i for i in range(start, start + size) if self._can_randomise(fields[i])]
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
            self.cautions.give([f"A map of the stack {problem}. Its surrogates are copies of it."])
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
                for rows in batches(np.arange(len(seeds)), one.values.size):
                    part = slice(rows[0], rows[-1] + 1)
                    maps[part, i], flags[part, i] = draw_checked(sampler, seeds[part], one)
        return maps, flags


def _surrogate_dtype(
    dtype: np.dtype[Any], meaning: Meaning, null: NullModel, ragged: bool
) -> np.dtype[Any]:
    """Return the input's type if it can hold the surrogates; `ragged` grids have holes to move."""
    may_have_gaps = meaning.nodata or (null.moves_gaps and ragged)
    if dtype.kind != "f" and null.keeps_values(meaning.nominal) and not may_have_gaps:
        return dtype
    return np.result_type(dtype, np.float32)


def _check_size(da: xr.DataArray, drawing: _Drawing, n: int) -> None:
    require_room_for_map(prod(drawing.space.shape), "Select a smaller area, or coarsen the map.")
    if da.chunks is None:
        size = n * da.size * drawing.dtype.itemsize
        require_memory(
            2 * size,
            f"Drawing {n:,} surrogates ({size / 1e9:,.1f} GB) at once",
            "Chunk the input, as in da.chunk(), to get lazy surrogates that are drawn on demand.",
        )


def _lazy_surrogates(drawing: _Drawing, data: Any, groups: Array | None, n: int) -> tuple[Any, Any]:
    """Prepare each map in one task, and share it among the tasks that draw."""
    import dask
    import dask.array

    shape, together = drawing.space.shape, drawing.together or 1
    stack, cells = data.shape[: -len(shape)], prod(shape)
    seconds_per_map = 1e-9 * drawing.null.cost * cells
    seconds = task_seconds(n * prod(stack) * seconds_per_map)
    per_chunk = max(int(min(seconds / seconds_per_map, _CHUNK_CELLS / cells)), 1)
    draws = min(n, per_chunk // 16 * 16 or per_chunk)
    layers = max(per_chunk // draws // together, 1) * together

    whole = as_dask(data).rechunk(dict.fromkeys(range(-len(shape), 0), -1), method="tasks")
    stored = whole.reshape(-1, *shape).rechunk((layers, *shape), method="tasks")
    cell_groups = None if groups is None else as_dask(groups)
    sent = shared(drawing)
    prepared = dask.array.concatenate(
        [
            dask.array.from_delayed(
                dask.delayed(_Drawing.prepare, pure=True)(sent, block, cell_groups),
                (size,),
                object,
            )
            for block, size in zip(stored.to_delayed().ravel(), stored.chunks[0], strict=True)
        ]
    )
    # Unlike arange and reshape, map_blocks costs nothing a chunk until it is computed.
    chunks = dask.array.core.normalize_chunks(draws, (n,))
    numbers = dask.array.map_blocks(_numbers, n, draws, chunks=chunks, meta=np.empty(0, int))
    indices = dask.array.arange(len(stored), chunks=layers)
    drawn = dask.array.blockwise(
        *(_Drawing.draw, "sl", sent, None, numbers, "s", indices, "l", prepared, "l"),
        name=task_name("draw", drawing, numbers, prepared),
        meta=np.empty((0, 0), object),
    )
    maps = drawn.map_blocks(
        _first,
        chunks=(*drawn.chunks, *shape),
        new_axis=range(2, 2 + len(shape)),
        meta=np.empty((0,) * (2 + len(shape)), drawing.dtype),
    )
    flags = drawn.map_blocks(_second, meta=np.empty((0, 0), bool))
    if not stack:
        maps, flags = (
            part.map_blocks(np.squeeze, 1, drop_axis=1, dtype=part.dtype) for part in (maps, flags)
        )
    return maps.reshape(n, *stack, *shape), flags.reshape(n, *stack)


def _numbers(n: int, size: int, block_id: tuple[int, ...] = ()) -> Array:
    return np.arange(block_id[0] * size, min((block_id[0] + 1) * size, n))


def _first(drawn: tuple[Array, Array]) -> Array:
    return drawn[0]


def _second(drawn: tuple[Array, Array]) -> Array:
    return drawn[1]


def _as_text(codes: xr.DataArray, da: xr.DataArray) -> xr.DataArray:
    missing = None if da.dtype.kind == "O" else ""
    labels = np.array(
        [*text_classes(da)[1], missing], da.dtype if isinstance(da.dtype, np.dtype) else object
    )
    indices = codes.fillna(-1).astype(int).data
    return codes.copy(
        data=indices.map_blocks(labels.take, meta=labels[:0].reshape((0,) * codes.ndim))
    )


def _label(surrogates: xr.DataArray, da: xr.DataArray, space: Space) -> xr.DataArray:
    coords: dict[Hashable, Any] = {"surrogate": np.arange(len(surrogates))}
    old_mapping = grid_mapping_name(da)
    source = da.drop_vars([old_mapping, *surrogates.coords, "surrogate"], errors="ignore")
    crs = getattr(space, "crs", None)
    if old_mapping is not None or crs is not None:
        placed = isinstance(space, Grid) and space.placed
        coords[GRID_MAPPING] = grid_mapping(
            crs, getattr(space, "transform", None) if placed else None
        )
        # rioxarray finds axes with other names than y and x by this attribute.
        for dim, axis in zip(space.dims, "YX" if placed else "", strict=False):
            if dim in da.coords:
                coords[dim] = (dim, da[dim].values, {"axis": axis} | da[dim].attrs)
    surrogates = surrogates.assign_coords(source.coords).assign_coords(coords)
    surrogates.name, surrogates.attrs = da.name, carried_attrs(da)
    if GRID_MAPPING in coords:
        surrogates.attrs["grid_mapping"] = GRID_MAPPING
    surrogates.encoding = {"_FillValue": np.nan} if surrogates.dtype.kind == "f" else {}
    return surrogates
