"""Argument checks whose messages name the cause and the remedy."""

from collections.abc import Collection
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

MAX_CLASSES = 1000
MAX_DRAWS = 100_000_000


class SurrogateWarning(UserWarning):
    """The result was computed, but something about the input makes it doubtful.

    Examples
    --------
    To stop at such a result, make the warning an error:

    >>> import warnings
    >>> import xsurrogate as xs
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", xs.SurrogateWarning)
    ...     first, second = xs.fractal_field(3, n=2, rng=0)
    ...     try:
    ...         result = first.surrogate.test(second, "permute", n=99, rng=0)
    ...     except xs.SurrogateWarning:
    ...         print("These maps are too smooth for a permutation test.")
    These maps are too smooth for a permutation test.
    """


def check_choice(what: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not one of `choices`, suggesting the nearest."""
    if any(isinstance(value, type(choice)) and value == choice for choice in choices):
        return
    names = [choice for choice in choices if isinstance(choice, str)]
    nearest = get_close_matches(str(value).lower(), names, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    offer = f"Choose from {quoted(choices)}." if choices else "There is none to choose from."
    raise ValueError(f"Unknown {what} {value!r}.{hint} {offer}")


def check_count(name: str, value: Any, minimum: int = 1, maximum: int | None = None) -> None:
    """Refuse anything but a whole number from `minimum` to `maximum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    if maximum is not None and int(value) > maximum:
        raise ValueError(f"{name} can be at most {maximum:,}, not {int(value):,}. Lower it.")


def check_between(name: str, value: Any, low: float, high: float) -> None:
    """Refuse anything but a number from `low` to `high`."""
    if not isinstance(value, Real) or not low <= float(value) <= high:
        raise ValueError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")


def check_class_count(count: int) -> None:
    """Refuse a nominal map with more classes than any real legend has."""
    if count > MAX_CLASSES:
        raise ValueError(
            f"A nominal map has {count:,} classes; the limit is {MAX_CLASSES:,}. If it holds "
            "quantities, check categorical= and statistic=."
        )


def quoted(names: Collection[Any]) -> str:
    """Return names as they would be typed, joined by commas."""
    return ", ".join(map(repr, names))
