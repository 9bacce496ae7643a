"""A progress bar over this package's dask tasks, in a terminal or in Jupyter."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from numba.core import event

#: Tasks whose names start like this are the work that the bar counts.
TASK_PREFIX = "xsurrogate"

_POLL_SECONDS = 0.25
_LONG_WAIT = 60
_UNITS_OF_TIME = ((86_400, "day"), (3600, "hour"), (60, "minute"), (1, "second"))

_options: dict[str, bool | None] = {"progress": None}


class set_options:
    """Set package-wide options, for good or within a ``with`` block.

    Parameters
    ----------
    progress : bool or None
        False silences progress bars and the notice before a long job, and True always shows bars.
        The default, None, shows one in a terminal or in Jupyter once work has taken a second.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> with xs.set_options(progress=False):
    ...     surrogates = xs.fractal_field(3, rng=0).surrogate.permute(5, rng=0)
    """

    def __init__(self, *, progress: bool | None) -> None:
        self._previous = dict(_options)
        _options["progress"] = progress

    def __enter__(self) -> None:
        return None

    def __exit__(self, *_: object) -> None:
        _options.update(self._previous)


def progress_bar(total: int) -> Any:
    """Return a tqdm bar, which stays hidden unless the options and the setting call for it."""
    from tqdm import tqdm

    return tqdm(
        total=total,
        desc="xsurrogate",
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed} so far, {remaining} left",
        disable=not total or not _is_wanted(),
        delay=0 if _options["progress"] else 1,
        smoothing=0,
    )


def _is_wanted() -> bool:
    interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return interactive if _options["progress"] is None else _options["progress"]


def announce_wait(
    seconds: float, threads: int, pyramid_seconds: float | None = None, stops_early: bool = False
) -> None:
    """Say so if work of this many seconds on one thread will take long, unless told to be quiet."""
    if _options["progress"] is False or seconds / threads <= _LONG_WAIT:
        return
    message = f"xsurrogate: this job should take about {_duration(seconds / threads)}"
    message += f" on {threads} thread{'s' * (threads > 1)}, less where the maps are empty."
    message += " It stops much sooner where chance explains the result." * stops_early
    if pyramid_seconds is not None:
        quicker = _duration(pyramid_seconds / threads)
        message += f" The method 'pyramid' asks the same question in about {quicker}."
    print(message, file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    size, unit = next((s, u) for s, u in _UNITS_OF_TIME if seconds >= 2 * s or s == 1)
    count = max(round(float(f"{seconds / size:.2g}")), 1)
    return f"{count:,} {unit}{'s' * (count > 1)}"


class _CompilingNotice(event.Listener):
    """Says, once, why a first run starts slowly."""

    given = False

    def on_start(self, started: Any) -> None:
        # Other people's functions, such as those of a jitclass, may belong to no module.
        is_ours = str(started.data["dispatcher"].py_func.__module__).startswith(TASK_PREFIX)
        if is_ours and not self.given and _is_wanted():
            self.given = True
            print(
                "xsurrogate is compiling the loops that this job needs. That takes some seconds, "
                "once after installing.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompilingNotice())


def is_work(key: Any) -> bool:
    """Say whether a dask key is one of ours, also after dask has fused it with others."""
    return TASK_PREFIX in str(key[0] if isinstance(key, tuple) else key)


@cache
def watch_local_schedulers() -> None:
    """Show the bar whenever a local scheduler runs our tasks, whoever calls ``compute``."""
    from dask.callbacks import Callback

    # dask hands its callbacks to one computation at a time.
    bars: list[Any] = []

    def start(graph: Any, state: dict[str, Any]) -> None:
        total = sum(map(is_work, [*state["ready"], *state["waiting"]]))
        bars[:] = [progress_bar(total)] if total else []

    def advance(key: Any, *_: Any) -> None:
        if bars and is_work(key):
            bars[0].update()

    def finish(*_: Any) -> None:
        while bars:
            bars.pop().close()

    Callback(start_state=start, posttask=advance, finish=finish).register()


@contextmanager
def watch_cluster(client: Any, lazy: Any) -> Iterator[None]:
    """Show the bar while a dask.distributed client, if there is one, computes `lazy`."""
    if client is None:
        yield
        return
    from dask.base import unpack_collections
    from dask.core import flatten

    # Culling leaves out the blocks that a checkpoint or a selection makes needless.
    needed: set[Any] = set()
    for collection in unpack_collections(lazy)[0]:
        needed.update(collection.__dask_graph__().cull(set(flatten(collection.__dask_keys__()))))
    total = sum(map(is_work, needed))
    finished = threading.Event()

    def poll() -> None:
        # Asking only what is left is cheap, and holds no result in the cluster's memory.
        with suppress(OSError, RuntimeError):
            while not bar.disable and not finished.wait(_POLL_SECONDS):
                if left := client.run_on_scheduler(_unfinished_work):
                    bar.update(max(total - left - bar.n, 0))

    with progress_bar(total) as bar:
        threading.Thread(target=poll, daemon=True).start()
        try:
            yield
        finally:
            finished.set()
        bar.update(0 if bar.disable else total - bar.n)


def _unfinished_work(dask_scheduler: Any) -> int:
    return sum(
        count
        for name, group in dask_scheduler.task_groups.items()
        if is_work(name)
        for state, count in group.states.items()
        if state in ("waiting", "no-worker", "queued", "processing")
    )
