"""What `diagnose` measures, against brute force on the same surrogates, and what it shows."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import ks_2samp

import xsurrogate as xs
from tests.plot.drawn import words

DRAWS = {"n": 5, "rng": 0}


@pytest.fixture(scope="module")
def coast():
    return xs.open_raster(xs.sample_path("elevation.tif"))[96:144, 60:124]


@pytest.fixture(scope="module")
def result(coast):
    return xs.diagnose(coast, **DRAWS)


def variogram(values):
    pairs = ([values[h:] - values[:-h], values[:, h:] - values[:, :-h]] for h in (1, 2, 4, 8, 16))
    return np.array([np.nanmean(np.concatenate(both, axis=None) ** 2) / 2 for both in pairs])


@pytest.mark.parametrize("method", ["torus_shift", "iaaft", "dtcwt_synth", "msr"])
def test_the_scores_are_those_of_the_generators_surrogates(coast, result, method):
    one, own = result.sel({"method": method}), coast.values.astype(float)
    drawn = xs.generate(coast, method, **DRAWS).values.astype(float)
    ratios = np.mean([*map(variogram, drawn)], axis=0) / variogram(own)
    data, each = own[~np.isnan(own)], [values[~np.isnan(values)] for values in drawn]
    assert_allclose(one.variogram, variogram(own))
    assert_allclose(
        [one.roughness, one.variogram_error], [ratios[0], abs(np.log(ratios)).mean()], 1e-4
    )
    assert_allclose(
        one.distribution_error, np.mean([ks_2samp(v, data)[0] for v in each]), atol=1e-3
    )
    outside = np.mean([(v < data.min()) | (v > data.max()) for v in each])
    assert_allclose(one.outside_range, outside, atol=1e-3)
    assert_allclose(one.quantiles, np.quantile(data, one.probability))
    assert_allclose(one.histogram[16:48], np.histogram(data, 32)[0] / len(data), atol=1e-3)
    assert_allclose(one.example, drawn[0], rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("beta", [0, 3])
def test_the_spectrum_has_the_slope_of_the_map(beta):
    one = xs.diagnose(xs.fractal_field(beta, (256, 256), rng=0), "permute", n=1, rng=0)
    middle = one.spectrum.sel(wavelength=slice(4, 32))
    slope = np.polyfit(np.log(middle.wavelength), np.log(middle), 1)[0]
    assert slope == pytest.approx(beta, abs=0.2)


def test_shifts_and_iaaft_are_too_rough_on_a_smooth_map():
    kept = xs.diagnose(xs.fractal_field(4, (96, 96), rng=0), **DRAWS)
    assert (kept.roughness > 2).values.tolist() == [True, True, False, False]
    assert "too rough with torus_shift (" in xs.sentence(kept)


def test_the_figure_has_a_row_for_each_method_with_its_own_curves(result):
    figure = xs.plot(result)
    rows = np.reshape(np.array(figure.axes[:20]), (5, 4))
    for (picture, *panels), method in zip(rows[1:], result.method.values, strict=True):
        one = result.sel({"method": method})
        assert picture.get_title() == method
        assert_allclose(picture.images[0].get_array().filled(np.nan), one.example)
        for ax, name in zip(panels, ("variogram", "spectrum", "histogram"), strict=True):
            assert_allclose(
                [line.get_ydata() for line in ax.lines[:2]], [one[f"{name}_mean"], one[name]]
            )
        assert f"{float(one.outside_range):.1%} outside the range" in words(figure)


def test_storage_changes_nothing_and_the_maps_keep_their_place(coast, result, tmp_path):
    packed = (
        (2 * coast).fillna(-9999).astype("int16").assign_attrs(scale_factor=0.5, _FillValue=-9999)
    )
    again = xs.diagnose(packed.chunk(20), **DRAWS)
    xr.testing.assert_allclose(again.variogram_mean, result.variogram_mean, rtol=1e-4)
    result.surrogate.save(tmp_path / "maps.tif")
    with rasterio.open(tmp_path / "maps.tif") as file:
        assert (file.count, file.crs) == (5, coast.rio.crs)
        assert_allclose(file.bounds, coast.rio.bounds())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda da: da, {"methods": "pyramid"}, "draws no maps"),
        (lambda da: da, {"methods": []}, "empty"),
        (lambda da: da // 500, {"categorical": True}, "one class"),
        (lambda da: da[40].drop_vars("y"), {"methods": "msr"}, "correlogram"),
        (lambda da: xr.concat([da, da], "band"), {}, "one map"),
        (lambda da: 0 * da, {}, "constant"),
    ],
)
def test_refusals(coast, change, options, message):
    with pytest.raises(ValueError, match=message):
        xs.diagnose(change(coast), **options)


class Flattening:
    def __init__(self, factor):
        self.factor = factor

    def prepare(self, field):
        self.values = field.values
        return self

    def draw(self, seeds):
        return np.array([self.factor * self.values for _ in seeds])


def test_a_bad_model_is_called_so(coast):
    kept = xs.diagnose(coast, {"half": Flattening(0.5), "flat": Flattening(0)}, n=2)
    assert_allclose(kept.roughness, [0.25, 0])
    assert "too smooth with half (0.25 times) and flat (0.00 times)" in xs.sentence(kept)
    with pytest.raises(ValueError, match="no values"):
        xs.diagnose(coast, Flattening(np.nan), n=2)


def test_a_map_without_neighbours_is_judged_at_its_first_lag(coast):
    board = coast.where(np.indices(coast.shape).sum(axis=0) % 2 == 0)
    kept = xs.diagnose(board, "permute", **DRAWS)
    assert_allclose(kept.roughness, kept.variogram_mean.sel(lag=2) / kept.variogram.sel(lag=2))
