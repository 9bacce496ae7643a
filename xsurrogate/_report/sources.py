"""The name and the source of each method, as a paper would give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._report.setting import package
from xsurrogate._report.wording import brief, listed

_DEBLAUWE, _WAGNER = "Deblauwe et al. 2012", "Wagner and Dray 2015"
#: What each method is called, and where it was published; None if there is nothing to cite.
_METHODS = {
    "dtcwt_synth": ("wavelet surrogates", _DEBLAUWE),
    "iaaft": ("amplitude-adjusted Fourier surrogates", "Schreiber and Schmitz 1996"),
    "torus_shift": ("toroidal shifts", _DEBLAUWE),
    "msr": ("Moran spectral randomisations", _WAGNER),
    "cosine_flip": ("sign flips of cosine coefficients", f"after {_WAGNER}"),
    "floating_grid": ("floating grid permutations", "Radersma 2015"),
    "overlap_shift": ("variance-corrected shifts", "Mrkvička et al. 2021"),
    "permute": ("free permutations", None),
    "pyramid": ("draws of the pyramid test", None),
    "prewhiten": ("a prewhitening test of local features", "after Haugh 1976"),
    "dutilleul": ("the modified t-test", "Dutilleul 1993"),
    "cerioli": ("a chi-square test corrected for autocorrelation", "after Cerioli 1997"),
}
_DRAW_NOTHING = ("prewhiten", "dutilleul", "cerioli")


def method_phrase(result: xr.Dataset, studentised: bool = False) -> str:
    """Return ``by 999 wavelet surrogates (Deblauwe et al. 2012; xsurrogate 0.3.0)``."""
    attrs = result.attrs
    each = np.ravel(result["method"] if "method" in result.variables else attrs["method"])
    methods = [one for one in dict.fromkeys(map(str, each)) if one not in ("", "nan")]
    names = [_name(attrs, one, studentised) for one in methods]
    sources = dict.fromkeys(_METHODS[one][1] for one in methods if one in _METHODS)
    return f"by {listed(names, 3)} ({'; '.join(filter(None, [*sources, package(attrs)]))})"


def _name(attrs: Mapping[Any, Any], method: str, studentised: bool) -> str:
    name, source = _METHODS.get(method, (f"surrogates from {brief(method)}", None))
    if method in _DRAW_NOTHING or not (draws := int(attrs.get("n", 0))):
        return name
    at_most = attrs.get("early_stop") or method == "overlap_shift"
    scoring = ", studentised" * bool(studentised and source)
    return f"{'up to ' * bool(at_most)}{draws:,} {name}{scoring}"
