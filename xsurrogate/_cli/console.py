"""Printing to a terminal or a file whose code page lacks some of our signs."""

import codecs
import io
import sys
from typing import Any

import click

_HANDLER = "xsurrogate-respell"
_PLAIN = {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "x", "…": "...", "²": "^2", "±": "+/-"}


class Commands(click.Group):
    """A group of commands that can print anything, their help included."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        codecs.register_error(_HANDLER, _respelt)
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper) and "utf" not in stream.encoding.lower():
                stream.reconfigure(errors=_HANDLER)
        # On Windows click would expand even quoted patterns, in alphabetical order. The commands
        # that take cubes expand them in the order of their numbers.
        takes_cubes = any(word == "trend" or word.startswith("--along") for word in sys.argv[1:])
        kwargs.setdefault("windows_expand_args", not takes_cubes)
        return super().main(*args, **kwargs)


def _respelt(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    signs = error.object[error.start : error.end]
    return "".join(_PLAIN.get(sign, ascii(sign)[1:-1]) for sign in signs), error.end
