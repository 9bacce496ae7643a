"""Importing the package changes nothing for other code."""

import subprocess
import sys

import numba
from numba.experimental import jitclass

import xsurrogate  # noqa: F401


def test_other_people_can_make_a_jitclass():
    @jitclass([("a", numba.float64)])
    class Mine:
        def __init__(self, a):
            self.a = a + 1

    assert Mine(1.0).a == 2


SETTINGS = """
import os, signal, warnings, dask, numba, numpy, rasterio, rioxarray, shapely, xarray
def settings():
    filters = [one for one in warnings.filters if "rasterio" in str(one) or one[2] is Warning]
    options = dict(xarray.get_options()), dict(dask.config.config), numpy.geterr()
    return filters, options, dict(os.environ), signal.getsignal(signal.SIGINT)
before = settings()
import xsurrogate, xsurrogate._cli, xsurrogate._spatial.polygons
assert settings() == before
"""


def test_no_setting_changes():
    subprocess.run([sys.executable, "-c", SETTINGS], check=True)
