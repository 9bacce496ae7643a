"""How every command talks: short errors, one-line warnings, and a progress bar unless quiet."""

import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any

import click

from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._engine.progress import set_options

_DEBUG = "XSURROGATE_DEBUG"
_INTERRUPTED = 130
_KEYWORD = re.compile(r"(?<![^\s(])(\w+)=(?:'([^']*)'|(\w+(?:\.\d+)?))?")


def reported(command: Callable[..., str]) -> Callable[..., None]:
    """Give a command ``--quiet``, print the summary that it returns, and word its failures."""

    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @wraps(command)
    def run(quiet: bool, **arguments: Any) -> None:
        context = click.get_current_context()
        flags = {p.name: p.opts[-1] for p in context.command.params if isinstance(p, click.Option)}
        try:
            with (
                warnings.catch_warnings(),
                set_options(progress=False if quiet else None),
                _termination_as_interrupt(),
            ):
                warnings.simplefilter("default", SurrogateWarning)
                warnings.showwarning = partial(_show_warning, flags)
                summary = command(**arguments)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            on_threads = not (arguments.get("scheduler") or arguments.get("workers"))
            if on_threads and sys.stderr is sys.__stderr__:
                # All is cleared away, and Python would wait for every running task.
                os._exit(_INTERRUPTED)
            context.exit(_INTERRUPTED)
        except click.ClickException:
            raise
        except Exception as error:
            if os.environ.get(_DEBUG):
                raise
            raise click.ClickException(_with_flags(_explain(error), flags)) from None
        if not quiet:
            click.echo(summary)

    return run


def _explain(error: Exception) -> str:
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Work in windows, or on a smaller or coarser map."
    return f"{type(error).__name__}: {error}. Set {_DEBUG}=1 to see where it arose."


def _show_warning(flags: dict[Any, str], message: Warning | str, *_: Any, **__: Any) -> None:
    from tqdm import tqdm

    with tqdm.external_write_mode():
        click.echo(f"Warning: {_with_flags(' '.join(str(message).split()), flags)}", err=True)


def _with_flags(message: str, flags: dict[Any, str]) -> str:
    """Respell the library's advice for the shell: ``window=32`` becomes ``--window 32``."""

    def respell(match: re.Match[str]) -> str:
        name, text, word = match.groups()
        if name not in flags:
            return match[0]
        return f"{flags[name]} {text or word or ''}".removesuffix(" True").strip()

    return _KEYWORD.sub(respell, message)


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Clean up after ``kill`` or a batch system's time limit, as after Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
