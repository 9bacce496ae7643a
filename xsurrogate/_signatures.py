"""Short signatures for ``help()``."""

from collections.abc import Iterable
from inspect import isfunction, signature
from typing import Any


def hide_annotations(public: Iterable[Any]) -> None:
    """Show functions by their arguments and defaults alone, since the docstrings give the types.

    Expanded aliases would fill the first screen. Type checkers and `typing.get_type_hints` still
    see the annotations.
    """
    for function in filter(isfunction, public):
        full = signature(function)
        plain = [one.replace(annotation=one.empty) for one in full.parameters.values()]
        vars(function)["__signature__"] = full.replace(
            parameters=plain, return_annotation=full.empty
        )
