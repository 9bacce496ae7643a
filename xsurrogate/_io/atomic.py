"""Putting a file in place whole, or not at all."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xsurrogate._io.uploading import remove, upload_store
from xsurrogate._spatial.remote import File, Location, RemotePath, beside

_NOTES = ".aux.xml"
#: GDAL lets these override a file's georeferencing, overviews and mask.
_SIDECARS: tuple[str, ...] = (
    _NOTES,
    ".aux",
    ".ovr",
    ".ovr.aux.xml",
    ".msk",
    ".msk.ovr",
    ".msk.aux.xml",
)
#: SQLite would replay these logs of an earlier GeoPackage over the new one.
_SIDECARS += ("-wal", "-shm", "-journal")
_WORLD_FILES = {".tif": (".tfw", ".tifw"), ".tiff": (".tfw", ".tiffw")}
_PROBE_BYTES = 2**20


class WriteError(OSError):
    """A file could not be written. The message names it, and the cause."""


@contextmanager
def replacing(path: Location) -> Iterator[Path]:
    """Give a local path to write to, which takes the place of `path` only if all goes well."""
    try:
        with temporary_path(drafted_at(path)) as temporary:
            with _with_true_cause(temporary):
                yield temporary
            if isinstance(path, RemotePath):
                _upload(temporary, path)
            else:
                _move(temporary, path)
    except (WriteError, ConnectionError):
        raise
    except OSError as error:
        # What a bucket refuses comes with its own remedy.
        is_local = isinstance(path, Path) or error.errno
        advice = " Make room, or choose another place." if is_local else ""
        reason = str(error.strerror or error).rstrip(".")
        raise WriteError(f"Cannot write {path}: {reason}.{advice}") from error


def drafted_at(path: Location) -> Path:
    """Return the local file beside which one is written first."""
    return path.resolve() if isinstance(path, Path) else Path(tempfile.gettempdir(), path.name)


def write_whole(path: Location, content: bytes) -> None:
    """Write a small file."""
    if isinstance(path, RemotePath):
        path.ask("pipe_file", content)
        return
    with replacing(path) as temporary:
        temporary.write_bytes(content)


def _move(temporary: Path, path: Path) -> None:
    _flush(temporary.parent)
    if (target := path.resolve()).exists() and temporary.is_dir():
        _swap_folder(temporary, target)
    else:
        temporary.replace(target)
    for name in {path, target}:
        for sidecar in filter(os.path.isfile, _sidecars(name)):
            sidecar.unlink()
        if (notes := beside(temporary, _NOTES)).exists():
            beside(name, _NOTES).write_bytes(notes.read_bytes())


def _upload(temporary: Path, path: RemotePath) -> None:
    if temporary.is_dir():
        upload_store(temporary, path)
        return
    path.upload(temporary)
    for sidecar in filter(
        RemotePath.is_file, _sidecars(path) if path.suffix.lower() in _WORLD_FILES else []
    ):
        remove(sidecar)
    if (notes := beside(temporary, _NOTES)).exists():
        beside(path, _NOTES).upload(notes)


@contextmanager
def temporary_path(path: Path) -> Iterator[Path]:
    """Give a path of the same name in a folder beside it, which is then cleared away."""
    # Not tempfile's folder: on Windows, what is made in that stays private to its owner.
    folder = path.parent / f".xsurrogate-{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder / path.name
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _with_true_cause(temporary: Path) -> Iterator[None]:
    """Ask the system why a write failed: HDF5 and GDAL do not pass on that the disk is full."""
    try:
        yield
    except (ValueError, MemoryError, WriteError):
        raise
    except Exception as error:
        if temporary.is_file() and not (isinstance(error, OSError) and error.errno):
            with temporary.open("ab") as file:
                file.write(os.urandom(_PROBE_BYTES))
        if isinstance(error, RuntimeError) and str(error).startswith("NetCDF"):
            raise OSError(str(error)) from error
        raise


def _flush(folder: Path) -> None:
    """Wait for the disk: a network drive may report only now that it is full."""
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _swap_folder(temporary: Path, path: Path) -> None:
    """Put a folder in place; unlike a file, it cannot replace another in one step."""
    earlier = temporary.with_suffix(".earlier")
    try:
        path.replace(earlier)
        temporary.replace(path)
    finally:
        if not path.exists():
            earlier.replace(path)


def _sidecars(path: File) -> list[File]:
    """Return what may lie beside an earlier file of this name, and would change the new one."""
    stale = [beside(path, end) for suffix in _SIDECARS for end in (suffix, suffix.upper())]
    return stale + [
        path.with_name(path.stem + s) for s in _WORLD_FILES.get(path.suffix.lower(), ())
    ]
