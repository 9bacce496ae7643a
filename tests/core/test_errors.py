"""Errors come back from a worker as what they were."""

import os
import pickle

import pytest
import rioxarray  # noqa: F401

import xsurrogate as xs
from tests.maps import noise


@pytest.mark.parametrize("size", [3, 5000])
def test_a_damaged_file_is_a_value_error_on_a_cluster_too(tmp_path, size):
    core = pytest.importorskip("distributed.core")
    noise((64, 64)).rio.write_crs(32612).rio.to_raster(path := tmp_path / "a.tif")
    lazy = xs.open_raster(path, chunks=32)
    os.truncate(path, size)
    with pytest.raises(ValueError, match=r"a\.tif") as caught:
        lazy.compute(scheduler="synchronous")
    assert type(pickle.loads(core.error_message(caught.value)["exception"].data)) is ValueError
