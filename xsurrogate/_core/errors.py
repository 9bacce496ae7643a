"""Errors that keep their type on the way back from a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def portable_errors() -> Iterator[None]:
    """Cut an error loose from those that it replaced, with ``raise ... from None``.

    GDAL's own errors cannot be unpickled, and dask.distributed sends a bare Exception in place
    of any error that still holds one.
    """
    try:
        yield
    except Exception as error:
        if error.__suppress_context__:
            error.__context__ = None
        raise
