"""The group of commands: loading each when it is run, and printing to any code page."""

import codecs
import io
import sys
from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any, NamedTuple

import click

_HANDLER = "xsurrogate-respell"
_PLAIN = {"≤": "<=", "≥": ">=", "−": "-", "–": "-", "×": "x", "…": "...", "²": "^2", "±": "+/-"}


class Listing(NamedTuple):
    """The module of `_cli` that holds a command, and the first sentence of the command's help."""

    module: str
    summary: str


class _LazyCommands(Mapping[str, click.Command]):
    def __init__(self, listings: Mapping[str, Listing]) -> None:
        self._listings = listings

    def __getitem__(self, name: str) -> click.Command:
        return import_module(f"xsurrogate._cli.{self._listings[name].module}").command

    def __iter__(self) -> Iterator[str]:
        return iter(self._listings)

    def __len__(self) -> int:
        return len(self._listings)


class Commands(click.Group):
    """A group that lists its commands without importing them, and that can print anything."""

    def __init__(self, *args: Any, listings: Mapping[str, Listing], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.commands: Any = _LazyCommands(listings)
        self._outline = click.Group(
            commands=[click.Command(name, help=one.summary) for name, one in listings.items()]
        )

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """List the commands by their summaries."""
        self._outline.format_commands(ctx, formatter)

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
