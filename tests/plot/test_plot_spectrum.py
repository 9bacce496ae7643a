import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsurrogate as xs


@pytest.fixture
def field():
    return xs.fractal_field(3, (12, 16), rng=0).rename("a$b$")


def test_spectrum_shows_each_share_and_its_octave(field, tmp_path):
    xs.moran_spectrum(field).to_netcdf(tmp_path / "spectrum.nc")
    spectrum = xr.load_dataset(tmp_path / "spectrum.nc")
    figure = spectrum.surrogate.plot()
    dots, means = figure.axes[0].lines
    power = spectrum.power.values
    assert_allclose(dots.get_ydata(), power, atol=1e-12)
    assert_allclose(means.get_ydata()[4:8], power[4:8].mean())
    assert r"a\$b\$" in figure.axes[0].get_title()


def test_a_partial_spectrum_says_so(field):
    assert "of its variance in 128 eigenvectors" in xs.sentence(
        xs.moran_spectrum(field, exact=False)
    )


def test_what_is_not_a_whole_spectrum_is_refused(field):
    spectrum = xs.moran_spectrum(field)
    with pytest.raises(ValueError, match="lacks 'power'"):
        xs.plot(spectrum.drop_vars("power"))
    with pytest.raises(ValueError, match="one spectrum"):
        xs.plot(spectrum.isel(eigenvector=0))


def test_eigenvectors_of_a_raster_are_drawn_as_maps(field):
    vectors = xs.moran_eigenvectors(field)
    drawn = [ax.images[0].get_array() for ax in xs.plot(vectors, n=3).axes if ax.images]
    assert_allclose(drawn, vectors[:3])
    with pytest.raises(ValueError, match="Lower n"):
        xs.plot(vectors, n=100)


def test_eigenvectors_of_points_and_transects(field):
    x, y = np.random.default_rng(0).random((2, 16))
    points = xr.DataArray(x, {"x": ("point", x), "y": ("point", y)}, "point")
    dots = xs.plot(xs.moran_eigenvectors(points, k=1)).axes[0].collections[0]
    assert_allclose(dots.get_offsets(), np.column_stack([x, y]))
    vectors = xs.moran_eigenvectors(xr.DataArray(x, {"depth": np.arange(16.0)}, "depth"), k=2)
    assert_allclose([ax.lines[0].get_ydata() for ax in xs.plot(vectors).axes], vectors)
