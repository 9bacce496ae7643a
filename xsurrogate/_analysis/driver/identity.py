"""What a checkpoint must find unchanged, for any question."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from xsurrogate._analysis.common.metadata import options_of
from xsurrogate._engine.identity import input_files, token
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.stacks import Maps
from xsurrogate.nulls import REGISTRY
from xsurrogate.nulls._base import ForeignModel

#: The fields of an input that follow from the others.
_DERIVED = ("numbers", "space", "notes")


def checkpoint_identity(
    questions: Sequence[Any], maps: Maps, seed: int, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return all that the numbers of some questions depend on, for a checkpoint's manifest.

    It takes every field of the parsed inputs and of the questions, so that none can be forgotten.
    `options` are the driver's. They and the questions' own serve to name what differs.
    """
    names = ["first map", "second map", *(f"map {i}" for i in range(3, len(maps.inputs) + 1))]
    if maps.weighted:
        names[len(maps.inputs) - 1] = "cell weights"
    named = {"analysis": questions[0].kind, **questions[0].options, **options}
    named |= {"resampling": maps.resampling, "onto": maps.onto, "dims": maps.space.dims}
    # The options of a user's own model may hold its address in memory.
    named.pop("method_options", None)
    if type(null := getattr(questions[0], "null", None)) in REGISTRY.values():
        named |= {f"option {name}": value for name, value in options_of(null).items()}
    parts: dict[str, list[Any]] = defaultdict(list)
    for question in questions:
        for name, value in _parts(question, "question"):
            parts[name].append(value)
    return {
        "inputs": {
            name: token(_parsed(one), name) for name, one in zip(names, maps.inputs, strict=False)
        },
        "options": {name: token(value, name) for name, value in named.items()}
        | {"seed": str(seed)},
        "question": {name: token(value, name) for name, value in parts.items()},
        "files": list(dict.fromkeys(input_files(one.source for one in maps.inputs))),
    }


def _parsed(one: Input) -> dict[str, Any]:
    own = {f.name: getattr(one, f.name) for f in fields(one) if f.name not in _DERIVED}
    return own if one.parent is None else own | {"array": None, "parent": _parsed(one.parent)}


def _parts(value: Any, name: str, owner: str = "") -> Iterator[tuple[str, Any]]:
    """Yield all that one of our dataclasses holds, under names such as "statistic's function"."""
    label = f"{owner}'s {name}" if owner else name
    value = value.model if isinstance(value, ForeignModel) else value
    if not (is_dataclass(value) and type(value).__module__.startswith("xsurrogate.")):
        yield label, value
        return
    yield label, type(value).__name__
    for own in fields(value):
        yield from _parts(getattr(value, own.name), own.name, name)
