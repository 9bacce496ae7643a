"""The name and the source of each method, as a paper would give them."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

_DEBLAUWE, _WAGNER = "Deblauwe et al. 2012", "Wagner and Dray 2015"
#: What each method is called, and where it was published; None if it is this package's own.
_METHODS = {
    "dtcwt_synth": ("wavelet surrogates", _DEBLAUWE),
    "iaaft": ("iterated amplitude-adjusted Fourier surrogates", "Schreiber and Schmitz 1996"),
    "torus_shift": ("toroidal shifts", _DEBLAUWE),
    "msr": ("Moran spectral randomisations", _WAGNER),
    "cosine_flip": ("random sign flips of cosine coefficients", f"after {_WAGNER}"),
    "floating_grid": ("floating grid permutations", "Radersma 2015"),
    "overlap_shift": ("variance-corrected shifts", "Mrkvička et al. 2021"),
    "permute": ("free permutations", "the ordinary test, which ignores autocorrelation"),
    "pyramid": ("draws of the pyramid test", None),
    "prewhiten": ("a prewhitening test of local features", "after Haugh 1976"),
    "dutilleul": ("the modified t-test", "Dutilleul 1993"),
    "cerioli": ("a chi-square test corrected for autocorrelation", "after Cerioli 1997"),
}
_DRAW_NOTHING = ("prewhiten", "dutilleul", "cerioli")

WHICH_TO_REPORT = (
    "Report regress, with its own p-value, when the size of an effect is wanted, and test(given=) "
    "for the partial correlation alone. They ask one hypothesis with different draws, so choose "
    "before looking."
)


def method_phrase(result: xr.Dataset, studentised: bool = False) -> str:
    """Return ``999 wavelet surrogates (Deblauwe et al. 2012)``, with what is our own marked so."""
    attrs = result.attrs
    if "method" in result.coords:
        each = result["method"].values.ravel().tolist()
        return listed([_phrase(attrs, one, studentised) for one in dict.fromkeys(each)])
    return _phrase(attrs, str(attrs["method"]), studentised)


def _phrase(attrs: Mapping[Any, Any], method: str, studentised: bool) -> str:
    package = f"xsurrogate {attrs.get('xsurrogate_version', '')}".strip()
    name, source = _METHODS.get(method, (f"surrogates by {method}", "the user's own model"))
    if (draws := int(attrs.get("n", 0))) and method not in _DRAW_NOTHING:
        at_most = attrs.get("early_stop") or method == "overlap_shift"
        name = f"{'up to ' * bool(at_most)}{draws:,} {name}"
    if source is None:
        return f"{name} (a method of {package})"
    if studentised and method not in _DRAW_NOTHING:
        return f"{name} ({source}) with the studentised scoring of {package}"
    return f"{name} ({source}) in {package}"


def listed(names: list[str], most: int = 5) -> str:
    """Return ``a, b and c``."""
    names = names if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
