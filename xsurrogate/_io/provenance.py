"""Which local files hold the values of an input."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from xsurrogate._spatial.source import open_dataset

#: Merely viewing a raster can add statistics and overviews beside it.
_VIEWING_AIDS = (".aux.xml", ".ovr")


def expanded(name: str | os.PathLike[str]) -> Path:
    """Return a path with its ``~`` expanded. In ``~draft.nc``, it is only part of the name."""
    try:
        return Path(name).expanduser()
    except RuntimeError:
        # Other libraries would try to expand it again.
        return Path(name).absolute()


def files_behind(name: str) -> list[str]:
    """Return the files or stores that an input is read from, also through mosaics of mosaics.

    What is not local, such as a URL, keeps its name.
    """
    found: dict[str, None] = {}
    waiting = [name]
    while waiting:
        if (file := _local(waiting.pop(), Path())) not in found:
            found[file] = None
            waiting += _parts(Path(file))
    return list(found)


def _local(name: str, folder: Path) -> str:
    """Return the file in a name, which may also be spelled as in ``netcdf:maps.nc:ndvi``."""
    pieces = [] if "://" in name else name.split('"')[1::2] or name.split(":")[1:]
    for piece in filter(None, (name, *pieces)):
        if os.access(path := folder / expanded(piece), os.F_OK):
            return str(path.resolve())
    return name


def _parts(file: Path) -> Iterator[str]:
    if not file.is_file() or file.suffix.lower() in (".nc", ".nc4", ".csv", ".tsv", ".txt"):
        return
    # What GDAL cannot read has no parts. Whoever reads it says what is wrong.
    with suppress(ValueError, OSError, ElementTree.ParseError), open_dataset(str(file)) as dataset:
        yield from (name for name in dataset.files if not name.endswith(_VIEWING_AIDS))
        if dataset.driver == "VRT":
            # GDAL does not list a source that is one variable of a file.
            for source in ElementTree.parse(file).iter("SourceFilename"):
                relative = source.get("relativeToVRT") == "1"
                yield _local(source.text or "", file.parent if relative else Path())


def backend_of(lazy: Any) -> tuple[str | None, list[str]]:
    """Return the file or store behind one of xarray's lazy arrays, and how it is read.

    xarray has no public record of either: arithmetic drops the encoding, and the variables of
    a Zarr store name no source at all.
    """
    while hasattr(lazy, "array"):
        lazy = lazy.array
    # rioxarray's dask names are the same whatever these options are.
    reading = [str(getattr(lazy, key, None)) for key in ("masked", "mask_and_scale", "vrt_params")]
    if (store := getattr(getattr(lazy, "_array", None), "store", None)) is not None:
        if hasattr(store, "root"):
            return str(Path(store.root, lazy._array.path)), reading
        return (str(store.path) if type(store).__name__ == "ZipStore" else None), reading
    datastore = getattr(lazy, "datastore", None)
    manager = getattr(datastore, "_manager", getattr(lazy, "manager", None))
    name = next(iter(getattr(manager, "_args", ())), None)
    return (os.fspath(name) if isinstance(name, str | os.PathLike) else None), reading


def file_stamp(names: Iterable[str]) -> str | None:
    """Return a digest of the places, sizes and times of local files or folders; else None."""
    facts = []
    for name in names:
        if not (path := Path(name)).exists():
            return None
        for file in sorted(path.resolve().rglob("*")) if path.is_dir() else [path.resolve()]:
            status = file.stat()
            facts.append((str(file), status.st_size, status.st_mtime_ns))
    return hashlib.sha256(ascii(facts).encode()).hexdigest() if facts else None
