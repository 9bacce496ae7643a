"""Keeping compiled kernels on disk, and finding them in folders that cannot be written.

This leans on private names of numba. Whatever goes wrong here, the kernel is simply compiled.
"""

import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from numba.core import caching

from xsurrogate._core.sources import source_checksum

#: A kernel holds the code of all that it calls, and numba watches only the kernel's own file. Some
#: versions go by that file's time, which the layers of an image do not keep.
_SOURCES = source_checksum("nulls", "_kernels", "_core")


class KernelCache(caching.NullCache):
    """The folder that numba would write to, and those that it passes over as read-only."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the kernel's code for a signature, if any folder has it."""
        for folder in self._writable + self._read_only:
            try:
                if found := folder.load_overload(sig, target_context):
                    return found
            except Exception:
                # Unpickling a damaged file can raise anything. An empty index lets it be replaced.
                self.flush()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store the kernel's code for a signature, if there is room to write."""
        for folder in self._writable:
            try:
                folder.save_overload(sig, data)
            except Exception:
                # The index is written first, and may now point to the code of an older kernel.
                self.flush()

    def flush(self) -> None:
        """Forget what was stored."""
        for folder in self._writable:
            with suppress(Exception):
                folder.flush()

    @cached_property
    def _writable(self) -> list[Any]:
        with suppress(Exception):
            return [_stamped(caching.FunctionCache(self._function))]
        return []

    @cached_property
    def _read_only(self) -> list[Any]:
        with suppress(Exception):
            return [_stamped(folder) for folder in _passed_over(self._function)]
        return []


def _stamped(folder: Any) -> Any:
    # Deleting first raises if numba has renamed it, where assigning would let stale code through.
    del folder._cache_file._source_stamp
    folder._cache_file._source_stamp = _SOURCES
    return folder


def _passed_over(function: Callable[..., Any]) -> Iterator[Any]:
    """Yield a cache for each folder that exists, and that numba refuses."""
    locators: list[Any] = caching.CacheImpl._locator_classes
    source = inspect.getfile(function)
    for locator in locators:
        # numba raises this if the locator has no folder, as when NUMBA_CACHE_DIR is not set.
        with suppress(RuntimeError):
            folder = _cache_type(locator)(function)
            if Path(folder.cache_path).is_dir() and not locator.from_function(function, source):
                yield folder


@cache
def _cache_type(locator: Any) -> Any:
    """Return a kind of cache that takes one locator's folder without trying to write there."""

    class Trusting(locator):
        def ensure_cache_path(self) -> None:
            pass

    class InOneFolder(caching.CompileResultCacheImpl):
        _locator_classes: Any = (Trusting,)

    class ReadOnly(caching.FunctionCache):
        _impl_class = InOneFolder

    return ReadOnly
