"""Tokens that stay the same in a new process, and change when their input does."""

import hashlib
import inspect
import json
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields, is_dataclass
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._io.bands import Reader
from xsurrogate._io.provenance import files_behind
from xsurrogate._io.variables import VariableReader
from xsurrogate._io.versions import Version
from xsurrogate._spatial.backends import reading_options, source_of

_RANDOM_NAME = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
_MAP_REMEDY = (
    "Open it with xs.open_raster(path, chunks='auto') from a disk, a bucket or a server that gives "
    "ETags, or load it with .compute()"
)
_OBJECT_REMEDY = "Give it only numbers, text and arrays to hold"


class _UnstableError(Exception):
    """Something has no lasting identity. The message is the remedy."""


def token(value: Any, what: str) -> Any:
    """Return a plain value as it is, and a digest of anything else. `what` names it in an error."""
    try:
        plain = _plain(value)
    except (_UnstableError, RecursionError) as error:
        remedy = error if isinstance(error, _UnstableError) else _OBJECT_REMEDY
        raise ValueError(
            f"A checkpoint could not tell whether the {what} is the same in a later run. "
            f"{remedy}, or do without a checkpoint."
        ) from None
    text = json.dumps(plain)
    return plain if len(text) <= 40 else f"#{hashlib.sha256(text.encode()).hexdigest()[:32]}"


def _plain(value: Any) -> Any:
    """Return what identifies a value, in the types of JSON."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return value if np.isfinite(value) else str(value)
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return [[str(key), _plain(value[key])] for key in sorted(value, key=str)]
    if isinstance(value, np.ndarray):
        return _content(value)
    if isinstance(value, xr.DataArray):
        return _map(value)
    # Spatial weights, without the caches that using them fills.
    if hasattr(matrix := getattr(value, "sparse", value), "tocoo"):
        matrix = matrix.tocoo()
        return _plain([matrix.shape, matrix.row, matrix.col, matrix.data])
    return _code_or_object(value)


def _content(array: Any) -> list[Any]:
    digest = hashlib.sha256()
    flags: Any = ["external_loop", "buffered", "refs_ok", "zerosize_ok"]
    for piece in np.nditer(array, flags, order="C", buffersize=2**16):
        run: Any = piece
        digest.update(repr(run.tolist()).encode() if array.dtype.hasobject else run.tobytes())
    return [str(array.dtype), array.shape, digest.hexdigest()]


def _map(da: xr.DataArray) -> list[Any]:
    coords = {
        name: (c.dims, c.attrs, c.values if c.chunks is None else c.data.name)
        for name, c in da.coords.items()
    }
    data = da.values if da.chunks is None else [da.data.name, str(da.dtype), *_sources(da)]
    return _plain([da.dims, coords, data])


def input_files(maps: Iterable[xr.DataArray]) -> list[str]:
    """Return the files and stores that lazy maps are yet to be read from."""
    origins = (_origin(root, da)[0] for da in maps if da.chunks for root in _roots(da))
    return [file for name in origins if name for file in files_behind(name)]


def _sources(da: xr.DataArray) -> Iterator[Any]:
    """Identify what a lazy map is made from. Its dask name covers only the steps since."""
    if any(_RANDOM_NAME.search(name) for name in da.data.dask.layers):
        raise _UnstableError(_MAP_REMEDY)
    for root in _roots(da):
        if isinstance(root, np.ndarray):
            yield _content(root)
            continue
        name, reading = _origin(root, da)
        # The files as they are now, which may not be as they were when they were opened.
        if not (stamp := name and Version.of(files_behind(name)).stamp):
            raise _UnstableError(_MAP_REMEDY)
        yield [stamp, reading]


def _roots(da: xr.DataArray) -> list[Any]:
    graph = da.data.dask
    names = sorted(name for name, needed in graph.dependencies.items() if not needed)
    return [root for name in names for root in graph.layers[name].values()]


def _origin(root: Any, da: xr.DataArray) -> tuple[str | None, Any]:
    """Return the name of what a root of a map's graph reads, if known, and how it reads it."""
    if isinstance(root, Reader | VariableReader):
        return root.version.stamp and root.path, root.version.stamp
    reading = reading_options(root) if type(root).__module__.startswith("xarray.") else None
    if reading is None:
        return None, None
    if (name := source_of(root)) is None and len(_roots(da)) == 1:
        name = da.encoding.get("source")
    return name, [reading, {key: str(value) for key, value in da.encoding.items()}]


def _code_or_object(value: Any) -> Any:
    """Identify the user's own code by what it says: its pickle differs between sessions."""
    from dask.tokenize import TokenizationError, tokenize

    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, CodeType):
        return _plain([value.co_code.hex(), value.co_names, value.co_consts])
    if isinstance(value, FunctionType):
        parts = [value.__qualname__, value.__code__]
        if value.__module__ == "__main__" or "<" in value.__qualname__:
            used = inspect.getclosurevars(value)
            outer = {k: v for k, v in {**used.globals, **used.nonlocals}.items() if v is not value}
            parts += [value.__defaults__, value.__kwdefaults__, outer]
        return _plain([value.__module__, *parts])
    if isinstance(value, type):
        methods = {k: v.__code__ for k, v in vars(value).items() if isinstance(v, FunctionType)}
        return _plain([value.__module__, value.__qualname__, methods])
    if is_dataclass(value):
        return _plain([type(value), {f.name: getattr(value, f.name) for f in fields(value)}])
    if hasattr(value, "__dict__") and type(value).__module__ == "__main__":
        return _plain([type(value), vars(value)])
    if isinstance(value, set | frozenset):
        return _plain(sorted(value, key=repr))
    try:
        return tokenize(value, ensure_deterministic=True)
    except TokenizationError:
        raise _UnstableError(_OBJECT_REMEDY) from None
