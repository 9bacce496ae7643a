"""Reading chunks a second time, so that dask need not hold a whole map between two passes.

dask's own `bind` leaves copies of some tasks depending on the first reading.
"""

from collections.abc import Mapping
from typing import Any


class Rereading:
    """Adds to `tasks` copies of those of a graph, which start only once `gate` is done."""

    def __init__(self, graph: Mapping[Any, Any], gate: Any, tasks: dict[Any, Any]) -> None:
        self._graph, self._gate, self._tasks = graph, gate, tasks

    def __call__(self, key: Any) -> Any:
        """Return the key of a chunk's copy."""
        from dask.core import get_dependencies, istask

        waiting = [key]
        while waiting:
            if (new := self._name(old := waiting.pop())) in self._tasks:
                continue
            task, needed = self._graph[old], get_dependencies(self._graph, old) - {old}
            waiting += needed
            if needed or istask(task):
                task = _renamed(task, {one: self._name(one) for one in needed})
                is_first = not any(istask(self._graph[one]) for one in needed)
                task = (_after, self._gate, task) if is_first else (_after, None, task)
            self._tasks[new] = task
        return self._name(key)

    def _name(self, key: Any) -> tuple[Any, ...]:
        first, *rest = key if isinstance(key, tuple) else (key,)
        return (f"again-{self._gate[0]}", *self._gate[1:], str(first), *rest)


def _after(_: Any, value: Any) -> Any:
    return value


def _renamed(task: Any, names: dict[Any, Any]) -> Any:
    """Return a task that needs other keys, be it one of dask's objects or a tuple."""
    from dask.core import ishashable, istask

    if hasattr(task, "substitute") and hasattr(task, "dependencies"):
        return task.substitute(names)
    if istask(task) or type(task) is list:
        return type(task)(_renamed(one, names) for one in task)
    if type(task) is dict:
        return {name: _renamed(one, names) for name, one in task.items()}
    return names.get(task, task) if ishashable(task) else task
