"""Which files hold the values of an input."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from xsurrogate._spatial.remote import Location, RemotePath, address, is_seen, located
from xsurrogate._spatial.source import open_dataset

#: Merely viewing a raster can add statistics and overviews beside it.
_VIEWING_AIDS = (".aux.xml", ".ovr")


def files_behind(name: str) -> list[str]:
    """Return the files or stores that an input is read from, also through mosaics of mosaics.

    What is no file, such as a member of an archive, keeps its name.
    """
    found: dict[str, None] = {}
    waiting = [name]
    while waiting:
        if (file := _file_in(waiting.pop(), Path())) not in found:
            found[file] = None
            waiting += _parts(located(file))
    return list(found)


def _file_in(name: str, folder: Location) -> str:
    """Return the file in a name, which may also be spelled as in ``netcdf:maps.nc:ndvi``."""
    pieces = name.split('"')[1::2] or ([] if "://" in name else name.split(":")[1:])
    for piece in filter(None, (name, *pieces)):
        if isinstance(own := located(piece), RemotePath):
            return own.url
        if isinstance(folder, RemotePath) and (path := folder / piece).exists():
            return path.url
        if isinstance(folder, Path) and os.access(folder / own, os.F_OK):
            return str((folder / own).resolve())
    return name


def _parts(file: Location) -> Iterator[str]:
    if file.suffix.lower() in (".nc", ".nc4", ".csv", ".tsv", ".txt") or not is_seen(file):
        return
    # What GDAL cannot read has no parts. Whoever reads it says what is wrong.
    with (
        suppress(ValueError, OSError, ElementTree.ParseError),
        open_dataset(address(file)) as dataset,
    ):
        yield from (name for name in dataset.files if not name.endswith(_VIEWING_AIDS))
        if dataset.driver == "VRT":
            # GDAL does not list a source that is one variable of a file.
            for source in ElementTree.fromstring(file.read_bytes()).iter("SourceFilename"):
                relative = source.get("relativeToVRT") == "1"
                yield _file_in(source.text or "", file.parents[0] if relative else Path())
