"""``--scheduler`` and ``--workers``: running a command on dask.distributed."""

import logging
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from importlib.util import find_spec
from typing import Any

import click

from xsurrogate._analysis.compiling import CUBES, compile_kernels, parts
from xsurrogate._cli.options import RASTER_METHOD

_CONNECT_SECONDS = 10
_LOOPBACK = "127.0.0.1"


def distributable(command: Callable[..., str]) -> Callable[..., str]:
    """Give a command the options that move its work from threads to a cluster."""

    @click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Work on the dask.distributed cluster at this address, such as tcp://HOST:8786.",
    )
    @click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Work in N processes, not in threads. With --scheduler, wait for N workers.",
    )
    @wraps(command)
    def run(scheduler: str | None, workers: int | None, **arguments: Any) -> str:
        if scheduler is None and workers is None:
            return command(**arguments)
        if find_spec("distributed") is None:
            raise ValueError(
                "--scheduler and --workers need dask.distributed: pip install distributed."
            )
        if scheduler is None:
            _compile_once(arguments.get("method"))
        with _local(workers or 1) if scheduler is None else _remote(scheduler, workers or 1):
            try:
                return command(**arguments)
            except KeyboardInterrupt:
                # It would report each result that is no longer awaited, with a traceback.
                logging.getLogger("asyncio").disabled = True
                raise

    return run


def _compile_once(method: str | tuple[str, ...] | None) -> None:
    """Compile here what each new process would otherwise compile for itself."""
    context = click.get_current_context()
    given = {name: value for name, value in context.params.items() if value}
    options = [*given, *(value for value in given.values() if isinstance(value, str))]
    # Calibrating runs the test on windows.
    command = "test" if context.command.name == "calibrate" else context.command.name or ""
    if command in parts():
        method = command
    elif "along" in given and method in (None, RASTER_METHOD, "cosine_flip"):
        method = CUBES
    for name in (method,) if isinstance(method, str) else method or (RASTER_METHOD,):
        compile_kernels(name, command, options)


@contextmanager
def _remote(address: str, workers: int) -> Iterator[None]:
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        raise ValueError(
            f"No dask scheduler answers at {address}. Check that it is running, and give its "
            "address as tcp://HOST:PORT."
        ) from None
    with client:
        if (present := len(client.nthreads())) < workers:
            if not click.get_current_context().params["quiet"]:
                click.echo(f"Waiting for workers: {present} of {workers} so far.", err=True)
            client.wait_for_workers(workers)
        yield


@contextmanager
def _local(workers: int) -> Iterator[None]:
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=_LOOPBACK,
            # Without an address, the scheduler's status pages would take port 8787.
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            # One large map may need more than an equal share.
            memory_limit=0,
            # The command words each failure itself.
            silence_logs=logging.CRITICAL,
            preload=[__name__],
        )
        stack.enter_context(cluster)
        stack.callback(_stop_workers, cluster)
        stack.enter_context(Client(cluster))
        yield


def _stop_workers(cluster: Any) -> None:
    """End our worker processes now: asked politely, each would first finish its task."""
    for nanny in cluster.workers.values():
        with suppress(TimeoutError):
            cluster.sync(nanny.close, timeout=0.5)


def dask_setup(worker: Any) -> None:
    """Leave Ctrl-C, which a terminal sends to every process, to the command. Workers call this."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
