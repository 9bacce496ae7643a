"""The private names of xarray and rioxarray: each is still there, and its loss does no harm."""

import numpy as np
import pytest
import rioxarray
import xarray as xr

import xsurrogate as xs
from xsurrogate._spatial import backends

MAP = xs.fractal_field(3, rng=0).rename("v").assign_coords(y=-np.arange(32.0), x=np.arange(32.0))
OPENERS = {
    "v.nc": xr.open_dataarray,
    "v.zarr": xr.open_dataarray,
    "v.tif": lambda path, **options: rioxarray.open_rasterio(path, **options)[0],
}


@pytest.fixture(params=OPENERS)
def stored(request, tmp_path):
    xs.save(MAP, path := tmp_path / request.param)
    return path, OPENERS[request.param]


def test_the_source_of_a_lazy_array_is_found_without_reading_it(stored):
    path, opened = stored
    held = backends.held_array(opened(path))
    assert not isinstance(held, np.ndarray)
    assert backends.source_of(held).startswith(str(path))
    assert (backends.zarr_array(held) is not None) == (path.suffix == ".zarr")


def test_the_options_of_rioxarray_are_told_apart(tmp_path):
    xs.save(MAP, path := tmp_path / "v.tif")
    options = ({}, {"masked": True}, {"mask_and_scale": True})
    held = [backends.held_array(rioxarray.open_rasterio(path, **one)) for one in options]
    assert len({tuple(backends.reading_options(one)) for one in held}) == 3


def test_without_the_private_names_results_stay_and_a_checkpoint_is_refused(
    stored, monkeypatch, tmp_path
):
    path, opened = stored

    def tested(**options):
        return (
            (2 * opened(path, chunks={}))
            .drop_encoding()
            .surrogate.test(opened(path) ** 2, "overlap_shift", n=39, rng=0, **options)
        )

    def public_only(owner, name, *default):
        return default[0] if name.startswith("_") else getattr(owner, name, *default)

    expected = tested(checkpoint=tmp_path / "first").compute()
    monkeypatch.setattr(backends, "getattr", public_only, raising=False)
    xr.testing.assert_identical(tested().compute(), expected)
    with pytest.raises(ValueError, match="could not tell whether"):
        tested(checkpoint=tmp_path / "second")


def test_a_checkpoint_is_refused_if_rioxarray_hides_an_option(monkeypatch, tmp_path):
    xs.save(MAP, path := tmp_path / "v.tif")
    monkeypatch.setattr(backends, "_READING_OPTIONS", ("renamed",))
    lazy = rioxarray.open_rasterio(path, chunks={})[0]
    with pytest.raises(ValueError, match="could not tell whether"):
        lazy.surrogate.test(lazy**2, "overlap_shift", n=39, checkpoint=tmp_path / "run")
