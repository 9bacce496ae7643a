"""Running tasks the same way on threads and on a dask.distributed cluster."""

import pickle
import sys
import uuid
from math import prod
from typing import Any, TypeVar

import xarray as xr

from xsurrogate._core.memory import require_memory
from xsurrogate._engine.progress import TASK_PREFIX, watch_cluster, watch_local_schedulers

_Collection = TypeVar("_Collection")

#: Anything larger is sent to a cluster ahead of the graph, in pieces, and not inside it.
_LARGEST_INLINE = 100_000
_PIECE_BYTES = 4_000_000
_SLAB_BYTES = 2**28


def compute(result: _Collection) -> _Collection:
    """Compute a lazy result, with a progress bar on a cluster too.

    On threads, ``result.compute()`` does the same.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray

    Returns
    -------
    xarray.Dataset or xarray.DataArray
        The same result, in memory.

    Raises
    ------
    ValueError
        If the result would not fit in memory.

    Notes
    -----
    On a cluster, every worker must have this version of xsurrogate, and must reach the input
    files by the same paths or URLs.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> ndvi = xs.open_raster(xs.sample_path("ndvi.tif"), chunks="auto")
    >>> lazy = ndvi.surrogate.permute(2, rng=0)
    >>> xs.compute(lazy).chunks is None
    True
    """
    import dask

    if isinstance(result, xr.Dataset | xr.DataArray):
        _require_room(result)
    with watch_cluster(active_client(), result):
        # dask.compute loses a Dataset's variable if another one is derived from it.
        return result.compute() if hasattr(result, "compute") else dask.compute(result)[0]


def _require_room(result: xr.Dataset | xr.DataArray) -> None:
    variables = result.values() if isinstance(result, xr.Dataset) else [result]
    size = sum(one.nbytes for one in variables if one.chunks is not None)
    # Its chunks are all held before they are joined.
    require_memory(
        2 * size,
        f"A result of {size / 1e9:,.1f} GB",
        "Take larger windows or a smaller area. In Python, xs.save writes a lazy result to a file "
        "as it is computed.",
    )


def relayed(lazy: xr.DataArray, client: Any) -> xr.DataArray:
    """Return a lazy array whose tasks run here, and each fetch a slab of `lazy` from a cluster.

    This lets one process write a file as it is computed: workers need not see the file,
    and losing one cannot damage it.
    """
    import dask
    import dask.array

    data = lazy.data
    enough_chunks = 4 * max(sum(client.nthreads().values()), 1) / prod(data.numblocks[1:])
    fitting_chunks = _SLAB_BYTES * data.numblocks[0] / data.nbytes
    rows = data.chunksize[0] * max(int(min(enough_chunks, fitting_chunks)), 1)
    flags = [k for k, c in lazy.coords.items() if c.chunks and c.dims[0] == lazy.dims[0]]
    arrays = [data, *(lazy[name].data for name in flags)]

    def fetch(part: slice) -> Any:
        return dask.compute(*(array[part] for array in arrays), scheduler=client)

    name, slabs = task_name("fetch", arrays, rows), []
    for start in range(0, len(data), rows):
        slab = dask.delayed(fetch)(slice(start, start + rows), dask_key_name=(name, start))
        size = min(rows, len(data) - start)
        slabs.append(
            [
                dask.array.from_delayed(slab[i], (size, *array.shape[1:]), array.dtype)
                for i, array in enumerate(arrays)
            ]
        )
    values, *others = map(dask.array.concatenate, zip(*slabs, strict=True))
    coords = {k: lazy[k].variable.copy(data=v) for k, v in zip(flags, others, strict=True)}
    # Formats such as Zarr take the chunks as their own.
    return lazy.copy(data=values.rechunk(data.chunks, method="tasks")).assign_coords(coords)


def active_client() -> Any:
    """Return the dask.distributed client that ``compute`` would use, if any."""
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    return getattr(get_scheduler(), "__self__", None)


def in_this_thread() -> Any:
    """Return a context in which tasks run here, whatever cluster there is."""
    import dask

    return dask.config.set(scheduler="sync")


def thread_count() -> int:
    """Return how many tasks ``compute`` would run at once."""
    import dask
    from dask.system import CPU_COUNT

    if (client := active_client()) is not None:
        return max(sum(client.nthreads().values()), 1)
    if dask.config.get("scheduler", None) in ("sync", "synchronous", "single-threaded"):
        return 1
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def task_name(kind: str, *inputs: Any) -> str:
    """Return the dask name of work that the progress bar should count."""
    from dask.base import tokenize

    watch_local_schedulers()
    return f"{TASK_PREFIX}-{kind}-{tokenize(*inputs)}"


def as_dask(data: Any, at_once: bool = False) -> Any:
    """Return a dask array of the data, without putting much of it into a cluster's graph.

    If it is to be computed at once, its name need not be repeatable, and no time goes on hashing.
    """
    import dask.array

    if isinstance(data, dask.array.Array):
        return data
    if (sent := shared(data)) is data:
        if not at_once:
            return dask.array.from_array(data, chunks=-1)
        sent = dask.delayed(data, name=f"input-{uuid.uuid4().hex}", traverse=False)
    return dask.array.from_delayed(sent, data.shape, data.dtype)


def as_task(value: Any) -> Any:
    """Return a delayed stand-in for an object that many tasks take, without hashing it."""
    import dask

    sent = shared(value)
    return (
        dask.delayed(value, name=f"input-{uuid.uuid4().hex}", traverse=False)
        if sent is value
        else sent
    )


def shared(value: Any) -> Any:
    """Return an argument for many tasks: the value, or on a cluster a stand-in if it is large."""
    if (client := active_client()) is None:
        return value
    import cloudpickle
    import dask

    content = cloudpickle.dumps(value)
    if len(content) <= _LARGEST_INLINE:
        return value
    # The scheduler keeps submitted data. Scattered data would be lost with its worker.
    pieces = [
        client.submit(bytes, content[start : start + _PIECE_BYTES], pure=False)
        for start in range(0, len(content), _PIECE_BYTES)
    ]
    return dask.delayed(_Assembly(pieces), name=f"input-{uuid.uuid4().hex}")(*pieces)


class _Assembly:
    """Joins the pieces of a value. Graphs keep only futures' keys, so this keeps them alive."""

    def __init__(self, futures: Any = None) -> None:
        self.futures = futures

    def __call__(self, *pieces: bytes) -> Any:
        return pickle.loads(b"".join(pieces))

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Assembly, ()
