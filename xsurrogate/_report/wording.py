"""How numbers, names and lists are spelt, in reports and figures alike."""

import re
from collections.abc import Hashable, Mapping, Sequence
from math import floor, isfinite, isnan, log10, nan

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._io.geotiff import label_text
from xsurrogate._io.zones import ZONE, ZONE_NAME
from xsurrogate._spatial.labels import BAND_NAME

_LONGEST_IN_METRES = 10_000
#: Of a number in the millions, such as an area, no more are printed.
_MOST_FIGURES = 5
_USUAL_LEVELS = (0.1, 0.05, 0.01, 0.001)
#: Labels along these dimensions are names, which need no "zone=" before them.
_NAMED = (PREDICTOR, ZONE, PRODUCT, "method")
_UNIT_NAMES = {"1": "", "degree2": "square degrees"}


def format_pvalue(pvalue: float, letter: str = "p", alpha: float = 0.05, least: float = 0) -> str:
    """Return ``p = 0.012``, with more figures if three would round onto or across a level.

    A p-value as small as the draws allow, which is `least`, is only a bound.
    """
    if np.isnan(pvalue):
        return f"no {letter}-value"
    if pvalue < 1e-300:
        return f"{letter} < 1e-300"
    levels = np.array([*_USUAL_LEVELS, alpha])
    # An interval's own level is 1 − 0.9, which in floating point is just under 0.1.
    pvalue = next((level for level in levels if pvalue == 1 - (1 - level) < level), pvalue)
    sides = np.sign(pvalue - levels)
    spellings = (f"{pvalue:.{figures}g}" for figures in range(3, 18))
    faithful = (text for text in spellings if (np.sign(float(text) - levels) == sides).all())
    return f"{letter} {'≤' if pvalue <= least * (1 + 1e-6) else '='} {next(faithful)}"


def number(value: float, places: int | None = None) -> str:
    """Return a number to so many decimal places; by default, to three figures."""
    if not isfinite(value):
        return "none" if isnan(value) else f"{value:f}".replace("inf", "∞")
    if places is None:
        places = max(0, 2 - floor(log10(abs(value)))) if value else 0
    if abs(value) >= 1e6 and not places:
        value = float(f"{value:.{_MOST_FIGURES}g}")
    return f"{value:z,.{places}f}" if places < 9 and abs(value) < 1e12 else f"{value:.3g}"


def places_for(value: float, low: float, high: float) -> int | None:
    """Return the decimal places that the width of an interval warrants, if it has one."""
    if not 0 < (width := high - low) < np.inf or isnan(value):
        return None
    places = max(0, 1 - floor(log10(max(min(width, abs(value) or width), width / 10))))
    # A bound must not be rounded onto 0, since its side is the verdict.
    return max(places, min(-floor(log10(min(abs(low), abs(high)) or 1)), places + 2))


def rounded(value: float, low: float = nan, high: float = nan) -> tuple[str, str]:
    """Return a value and its interval, which is empty if it has none."""
    if isnan(value) or isnan(low):
        return number(value), ""
    places = places_for(value, low, high)
    return number(value, places), f"{number(low, places)} to {number(high, places)}"


def with_interval(value: float, low: float = nan, high: float = nan) -> str:
    """Return ``0.52 (0.41 to 0.63)``."""
    text, interval = rounded(value, low, high)
    return f"{text} ({interval})" if interval else text


def percent(share: float) -> str:
    """Return a level or a confidence, such as ``5%`` or ``99.9%``."""
    return f"{100 * share:g}%"


def unit_name(units: object) -> str:
    """Return units as they read after a number."""
    text = _UNIT_NAMES.get(str(units), str(units))
    return re.sub("^1(/| per )", "per ", re.sub("(/| per )1$", "", text))


def with_units(quantity: str, units: str) -> str:
    """Return the label of an axis or a column."""
    return f"{quantity} ({units})" if units else quantity


def counted(count: int, plural: str) -> str:
    """Return ``1 zone`` or ``1,200 zones``."""
    return f"{count:,} {plural.removesuffix('s') if count == 1 else plural}"


def listed(names: Sequence[str], most: int = 5) -> str:
    """Return ``a, b and c``."""
    if len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def brief(name: object, most: int = 5) -> str:
    """Return a name on one line, and of few enough words for a sentence."""
    words = str(name).split()
    return " ".join(words if len(words) <= most else [*words[: most - 2], "…", words[-1]])


def label_at(data: xr.Dataset | xr.DataArray, position: Mapping[Hashable, int]) -> str:
    """Return the name of one place in a stack, such as ``Kenya, band=2``."""
    parts = []
    for dim, index in position.items():
        names = {ZONE: ZONE_NAME, "band": BAND_NAME}.get(str(dim))
        is_named = names in data.coords and data[names].dims == data[dim].dims
        text = label_text(np.ravel(data[names if is_named else dim])[index])
        is_name = is_named or dim == PREDICTOR or (dim in _NAMED and data[dim].dtype.kind in "OUT")
        parts.append(text if is_name else f"{dim}={text}")
    return ", ".join(parts)


def omission(shown: int, total: int, what: str = "layers") -> str:
    """Return a note if not everything is shown."""
    return f"the first {shown:,} of {total:,} {what}" if shown < total else ""


def lengths(distances: xr.DataArray) -> tuple[Array, str]:
    """Return distances and their units, in kilometres if they are many metres."""
    values, units = distances.values, str(distances.attrs.get("units", ""))
    if units == "m" and np.max(values, where=np.isfinite(values), initial=0) > _LONGEST_IN_METRES:
        return values / 1000, "km"
    return values, units


def length_labels(distances: xr.DataArray) -> list[str]:
    """Return each distance with its units, to three figures."""
    values, units = lengths(distances)
    return [
        f"{float(f'{value:.3g}'):,.10g} {units}".strip() if isfinite(value) else "∞"
        for value in np.ravel(values)
    ]
