"""Everything public. The package imports this when one of its names is first used."""

# ruff: noqa: F401

import xsurrogate
from xsurrogate._accessor import DataArrayAccessor, DatasetAccessor
from xsurrogate._analysis.association.associate import association_test
from xsurrogate._analysis.calibration.calibrate import calibrate
from xsurrogate._analysis.correlogram.by_distance import correlogram
from xsurrogate._analysis.cubes.trend import trend
from xsurrogate._analysis.floating.by_scale import floating_grid_indices, floating_grid_test
from xsurrogate._analysis.fractal import fractal_field
from xsurrogate._analysis.local_mean import local_mean
from xsurrogate._analysis.moran import moran_eigenvectors, moran_spectrum, morans_i
from xsurrogate._analysis.pairwise.table import associations
from xsurrogate._analysis.regression.importance import importance
from xsurrogate._analysis.regression.regress import regress
from xsurrogate._analysis.surrogates.diagnose import diagnose
from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._analysis.surrogates.generators import (
    cosine_flip,
    dtcwt_synth,
    floating_grid,
    iaaft,
    msr,
    permute,
    torus_shift,
)
from xsurrogate._analysis.validation.compare import compare
from xsurrogate._analysis.validation.draw import draw_sample
from xsurrogate._core.checks import SurrogateWarning
from xsurrogate._engine.cluster import compute
from xsurrogate._engine.progress import set_options
from xsurrogate._installed import show_versions
from xsurrogate._io.cubes import open_cube
from xsurrogate._io.points import read_points
from xsurrogate._io.raster import open_raster
from xsurrogate._io.samples import sample_path
from xsurrogate._io.torocor import read_torocor
from xsurrogate._plot import plot
from xsurrogate._report import sentence, summary, table
from xsurrogate._save import save
from xsurrogate._signatures import hide_annotations
from xsurrogate._spatial.occurrences import presence_map

hide_annotations(globals().get(name) for name in xsurrogate.__all__)
