"""Checksums of the package's own source, which tell what another version has left behind."""

import hashlib
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

from xsurrogate._version import __version__


def source_checksum(*layers: str) -> str:
    """Return a checksum of the version and of every module in some layers.

    Call it on import: after an upgrade, the files are no longer the code that is running.
    """
    digest = hashlib.sha256(__version__.encode())
    for layer in layers:
        for module in _modules(files("xsurrogate") / layer):
            digest.update(module.name.encode() + hashlib.sha256(module.read_bytes()).digest())
    return digest.hexdigest()[:32]


def _modules(folder: Traversable) -> Iterator[Traversable]:
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.endswith((".py", ".pyc")):
            yield entry
        elif entry.is_dir() and entry.name != "__pycache__":
            yield from _modules(entry)
