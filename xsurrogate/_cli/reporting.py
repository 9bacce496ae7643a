"""How every command talks: short errors, one-line warnings, and a progress bar unless quiet."""

import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from xsurrogate._cli.advice import with_flags
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._engine.progress import set_options
from xsurrogate._spatial.remote import located
from xsurrogate._spatial.urls import without_secrets

_DEBUG = "XSURROGATE_DEBUG"
_INTERRUPTED = 130


def reported(command: Callable[..., str]) -> Callable[..., None]:
    """Give a command ``--quiet``, print the summary that it returns, and word its failures."""

    @click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
    @wraps(command)
    def run(quiet: bool, **arguments: Any) -> None:
        context = click.get_current_context()
        # No shell expands the ~ of --output=~/a.nc, or one in quotes.
        arguments |= {
            name: located(value) for name, value in arguments.items() if isinstance(value, Path)
        }
        typed = [w for v in arguments.values() for w in (v if isinstance(v, tuple) else [v])]

        def worded(message: str) -> str:
            return with_flags(without_secrets(message, *typed), context.command)

        try:
            with (
                warnings.catch_warnings(),
                set_options(progress=False if quiet else None),
                _termination_as_interrupt(),
            ):
                warnings.simplefilter("default", SurrogateWarning)
                warnings.showwarning = partial(_show_warning, worded)
                summary = command(**arguments)
        except KeyboardInterrupt:
            click.echo("\nInterrupted.", err=True)
            on_threads = not (arguments.get("scheduler") or arguments.get("workers"))
            if on_threads and sys.stderr is sys.__stderr__:
                # All is cleared away, and Python would wait for every running task.
                os._exit(_INTERRUPTED)
            context.exit(_INTERRUPTED)
        except click.ClickException as error:
            if (message := without_secrets(error.message, *typed)) != error.message:
                raise click.UsageError(message) from None
            raise
        except Exception as error:
            if os.environ.get(_DEBUG):
                raise
            raise click.ClickException(worded(_explain(error))) from None
        if not quiet:
            click.echo(without_secrets(summary, *typed))

    return run


def _explain(error: Exception) -> str:
    if isinstance(error, ValueError | OSError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Work in windows, or on a smaller or coarser map."
    return f"{type(error).__name__}: {error}. Set {_DEBUG}=1 to see where it arose."


def _show_warning(worded: Callable[[str], str], message: Warning | str, *_: Any, **__: Any) -> None:
    from tqdm import tqdm

    with tqdm.external_write_mode():
        click.echo(f"Warning: {worded(' '.join(str(message).split()))}", err=True)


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
