"""Putting a file in place whole, or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

#: GDAL lets these override a file's georeferencing, overviews and mask.
_SIDECARS: tuple[str, ...] = (
    ".aux.xml",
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
def replacing(path: Path) -> Iterator[Path]:
    """Give a path to write to, which takes the place of `path` only if all goes well."""
    target = path.resolve()
    try:
        with temporary_path(target) as temporary:
            with _with_true_cause(temporary):
                yield temporary
            _flush(temporary.parent)
            if temporary.is_dir() and target.exists():
                _swap_folder(temporary, target)
            else:
                temporary.replace(target)
            _renew_sidecars(temporary, {path, target})
    except WriteError:
        raise
    except OSError as error:
        raise WriteError(
            f"Cannot write {path}: {str(error.strerror or error).rstrip('.')}. "
            "Make room, or choose another place."
        ) from error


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


def _renew_sidecars(temporary: Path, names: set[Path]) -> None:
    """Leave beside a file only what was written with it."""
    for path in names:
        stale = [Path(f"{path}{end}") for suffix in _SIDECARS for end in (suffix, suffix.upper())]
        stale += map(path.with_suffix, _WORLD_FILES.get(path.suffix.lower(), ()))
        for sidecar in filter(os.path.isfile, stale):
            sidecar.unlink()
    if (notes := Path(f"{temporary}.aux.xml")).exists():
        for path in names:
            Path(f"{path}.aux.xml").write_bytes(notes.read_bytes())
