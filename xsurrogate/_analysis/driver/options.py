"""Which options each kind of method takes. No other module decides that."""

import warnings
from typing import Any

from xsurrogate._core.checks import SurrogateWarning

_SCORING = {"by_scale", "studentize", "early_stop", "cell_weights"}
_DRAWING = {"randomize", "keep_null"}

#: The options that each family of methods takes. Every method takes the driver's own, in `Plan`.
TAKES: dict[str, set[str]] = {
    "surrogates": {"given", "match_scales", *_SCORING, *_DRAWING},
    "pyramid": {"given", *_SCORING, *_DRAWING},
    "prewhiten": {"given"},
    "overlap_shift": {"keep_null"},
    "analytic": set(),
    "test along time": {"given", "keep_null", "cell_weights", "field", "lags", "season"},
    "regression along time": {"cell_weights", "season", "standardize"},
}
#: Any other option is refused, except these, which change nothing and only get a warning.
_HARMLESS = _DRAWING


def takes(family: str, option: str) -> bool:
    """Say whether a family of methods uses an option."""
    return option in TAKES[family]


def is_set(value: Any) -> bool:
    """Say whether an option asks for anything."""
    return value is not None and value is not False


def check_options(family: str, method: str, **options: Any) -> None:
    """Refuse, or warn of, each option that was set and that a method does not take."""
    for option, value in options.items():
        if not is_set(value) or takes(family, option):
            continue
        if option in _HARMLESS and value != "each":
            warn_of_unused(option, f"with {method}, which draws no maps")
            continue
        raise ValueError(
            f"{option}= needs a method that draws surrogate maps, such as dtcwt_synth or msr, "
            f"and {method} draws none." + " pyramid takes it too." * takes("pyramid", option)
        )


def check_options_along_time(family: str, **options: Any) -> None:
    """Refuse each option that was set and that a question about pixels' series does not take."""
    for option, value in options.items():
        if is_set(value) and not takes(family, option):
            raise ValueError(
                f"{option}= is not for the default {family}. Drop it, or use method='msr'."
            )


def warn_of_unused(option: str, why: str) -> None:
    """Say that an option was left unused."""
    warnings.warn(f"{option}= has no effect {why}. Drop it.", SurrogateWarning, stacklevel=5)
