"""The library's advice, respelled for the shell: ``window=32`` becomes ``--window 32``."""

import re
import shlex
from ast import literal_eval
from dataclasses import fields
from typing import Any

import click

from xsurrogate.nulls import REGISTRY

_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_VALUE = rf"{_TEXT}|\[(?:{_TEXT}|[^]'\"])*\]|\(\d+, ?\d+\)|-?\w+(?:\.\d+)?(?:e[-+]?\d+)?"
#: Quoted text is matched only to pass over it: it is the user's own.
_KEYWORD = re.compile(rf"(?<![^\s(])(?:{_TEXT}|(?<!--option )(\w+)=({_VALUE})?)")


def with_flags(message: str, command: click.Command) -> str:
    """Return a message with each keyword argument as it would be typed to a command."""
    options = {p.name: p for p in command.params if isinstance(p, click.Option)}
    models: list[Any] = [*REGISTRY.values()] if {"method_options", "option"} & {*options} else []
    of_models = {field.name for model in models for field in fields(model)}

    def respell(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name in options:
            return _typed(options[name], value)
        return f"--option {shlex.quote(match[0])}" if name in of_models and value else match[0]

    return _KEYWORD.sub(respell, message)


def _typed(option: click.Option, source: str | None) -> str:
    flag = option.opts[-1]
    if source is None:
        return flag
    try:
        value = literal_eval(source)
    except (ValueError, SyntaxError):
        value = source
    if option.is_flag:
        return flag if value else next(iter(option.secondary_opts), f"no {flag}")
    if isinstance(value, tuple):
        return f"{flag} {('x' if option.nargs == 1 else ' ').join(map(str, value))}"
    items = value if isinstance(value, list) else [value]
    return " ".join(f"{flag} {shlex.quote(str(item))}" for item in items)
