"""Giving a job's warnings once, from any thread or worker."""

import pickle
import sys
import uuid
import warnings
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._engine.progress import TASK_PREFIX


class WarningLog:
    """Gives each warning of one job once, in the user's process even from a cluster."""

    def __init__(self) -> None:
        self.issued: dict[str, object] = {}
        self._job, self._checks = uuid.uuid4().hex, 0

    def __dask_tokenize__(self) -> str:
        return type(self).__name__

    def count_checks(self, more: int) -> int:
        """Count more runs of a costly check, and return the total so far."""
        self._checks += more
        return self._checks

    def warn(self, messages: Iterable[str | None]) -> None:
        """Warn with each message that is new."""
        for message in messages:
            # setdefault is atomic, so of several threads only one gets its own object back.
            if message is None or self.issued.setdefault(message, mark := object()) is not mark:
                continue
            if (worker := _current_worker()) is None:
                # Tasks run in other threads, so there is no line of the user's to point at.
                warnings.warn_explicit(message, SurrogateWarning, "xsurrogate", 0)
            elif _is_first(worker, [TASK_PREFIX, self._job, message]):
                # distributed.warn would print it on the worker as well.
                warning = {"message": message, "category": SurrogateWarning}
                worker.log_event("warn", {k: pickle.dumps(v) for k, v in warning.items()})


def _current_worker() -> Any:
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            return distributed.get_worker()
    return None


def _is_first(worker: Any, topic: list[str]) -> bool:
    """Register a warning with the scheduler, and say whether this task was the first to."""
    from distributed.utils import sync

    mark = uuid.uuid4().hex
    sync(worker.loop, worker.scheduler.set_metadata, keys=[*topic, mark], value=True)
    return bool(next(iter(sync(worker.loop, worker.scheduler.get_metadata, keys=topic))) == mark)
