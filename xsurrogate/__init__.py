"""Test whether two maps are really related, or only look it because both are smooth.

Importing this package adds the ``.surrogate`` accessor to xarray objects. Every method of
the accessor is also a typed function here.
"""

from typing import TYPE_CHECKING

from xsurrogate import _lazy
from xsurrogate._version import __version__

# ruff: noqa: F405
__all__ = [
    "SurrogateWarning",
    "__version__",
    "association_test",
    "associations",
    "calibrate",
    "compare",
    "compute",
    "correlogram",
    "cosine_flip",
    "diagnose",
    "draw_sample",
    "dtcwt_synth",
    "floating_grid",
    "floating_grid_indices",
    "floating_grid_test",
    "fractal_field",
    "generate",
    "iaaft",
    "importance",
    "local_mean",
    "moran_eigenvectors",
    "moran_spectrum",
    "morans_i",
    "msr",
    "nulls",
    "open_cube",
    "open_raster",
    "permute",
    "plot",
    "presence_map",
    "read_points",
    "read_torocor",
    "regress",
    "sample_path",
    "save",
    "sentence",
    "set_options",
    "show_versions",
    "summary",
    "table",
    "torus_shift",
    "trend",
]

if TYPE_CHECKING:
    from xsurrogate import nulls
    from xsurrogate._api import *  # noqa: F403
else:
    __getattr__, __dir__ = _lazy.public_names(globals())
del TYPE_CHECKING

_lazy.add_accessors()
