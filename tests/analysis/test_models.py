"""The whole regression table, maps on several grids, and models of several predictors."""

import geopandas
import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from shapely import box

import xsurrogate as xs

METHODS = pytest.mark.parametrize("method", ["dtcwt_synth", "pyramid"])


@pytest.fixture(scope="module")
def trio():
    coords = {"y": 995 - 10.0 * np.arange(48), "x": 5 + 10.0 * np.arange(48)}
    values = xs.fractal_field(2, (48, 48), 3, rng=0).values.astype(float)
    return [xr.DataArray(one, coords, ("y", "x")).rio.write_crs(32630) for one in values]


def least_squares(y, *columns):
    design = np.column_stack([np.ones(y.size), *(np.ravel(one) for one in columns)])
    fit, (rest,) = np.linalg.lstsq(design, np.ravel(y))[:2]
    return fit[0], fit[1:], 1 - rest / y.size / float(y.var())


@METHODS
def test_intercept_r_squared_and_standardised_slopes(trio, method):
    a, b, noise = trio
    y, maps = 7 + 2 * a - b + noise, {"a": 3 * a + 20, "b": b}
    packed = ((maps["a"] - 5) / 2).assign_attrs(scale_factor=2, add_offset=5)
    fit = y.surrogate.regress(maps | {"a": packed}, method, n=19, rng=0)
    intercept, slopes, r_squared = least_squares(y, *maps.values())
    np.testing.assert_allclose(
        [fit.intercept, *fit.slope, fit.r_squared], [intercept, *slopes, r_squared]
    )
    scaled = y.surrogate.regress(maps, method, n=19, rng=0, standardize=True)
    ratios = [float(one.std() / y.std()) for one in maps.values()]
    np.testing.assert_allclose(scaled.slope_high, fit.slope_high * ratios, rtol=1e-4)
    assert scaled.intercept == 0


@pytest.mark.parametrize("spelling", ["text", "flags"])
def test_each_class_is_set_against_the_commonest(trio, spelling):
    a, b, noise = trio
    codes = xr.where(a > 0.8, 0, xr.where(b > 0.8, 2, 1))
    names, y = np.array(["crop", "forest", "town"]), 5.0 * (codes == 0) - 3.0 * (codes == 2) + noise
    flags = (10 * codes).assign_attrs(flag_values=[0, 10, 20], flag_meanings=" ".join(names))
    cover = codes.copy(data=names[codes]) if spelling == "text" else flags.chunk(20)
    fit = y.surrogate.regress(cover.rename("cover"), "pyramid", rng=0).compute()
    assert fit.predictor.values.tolist() == ["cover=crop", "cover=town"]
    means = y.groupby(codes.rename("code")).mean().values
    np.testing.assert_allclose([fit.intercept, *fit.slope], [means[1], *means[::2] - means[1]])
    assert "cover=forest" in fit.surrogate.summary()


def test_polygons_are_a_boolean_predictor(trio):
    a, _, noise = trio
    parks = geopandas.GeoDataFrame(
        geometry=[box(0, 800, 200, 1000), box(100, 700, 300, 900)], index=["p", "p"], crs=32630
    )
    inside = ((a.x < 200) & (a.y > 800)) | ((abs(a.x - 200) < 100) & (abs(a.y - 800) < 100))
    y = noise + 4 * inside
    ours, expected = (
        y.surrogate.regress({"park": one, "a": a}, "pyramid", rng=0) for one in (parks, inside)
    )
    xr.testing.assert_allclose(ours, expected)
    assert y.surrogate.regress(parks.to_crs(4326), "pyramid").slope > 3


@pytest.mark.parametrize("ask", [xs.regress, xs.association_test])
def test_every_map_goes_onto_the_coarsest_grid(trio, ask):
    a, b, noise = trio

    def halved(da, how="mean"):
        return getattr(da.coarsen(y=2, x=2), how)().rio.write_crs(32630).rio.write_transform()

    y, options = a + b + noise, {"n": 39, "rng": 0, "window": 12}
    maps = {"fine": a, "coarse": halved(b), "peak": noise}
    ours = ask(y, maps, "pyramid", onto="coarsest", resampling={"peak": "max"}, **options)
    by_hand = ask(
        halved(y), maps | {"fine": halved(a), "peak": halved(noise, "max")}, "pyramid", **options
    )
    xr.testing.assert_allclose(
        ours.drop_vars("spatial_ref"), by_hand.drop_vars("spatial_ref"), rtol=1e-3, atol=1e-4
    )
    assert (ours.attrs["onto"], ours.rio.crs) == ("coarsest", 32630)
    with pytest.raises(ValueError, match="map in resampling"):
        ask(y, maps, resampling={"peek": "max"})


def r_squared(y, design):
    return least_squares(y, *design.T)[2]


def test_a_joint_model_is_ranked_among_surrogates_of_the_response(trio):
    a, b, noise = trio
    y, maps = (a - b + noise).where(a < 1.5), {"a": a, "b": b.where(b > -2)}
    result = y.surrogate.test(
        maps, joint=True, statistic=r_squared, n=19, alternative="greater", rng=0
    )
    valid = (y + maps["b"]).notnull()
    design = np.column_stack([one.values[valid] for one in maps.values()])
    assert float(result.statistic) == pytest.approx(r_squared(y.values[valid], design))
    draws = y.where(valid).surrogate.dtcwt_synth(19, rng=0).values[:, valid]
    np.testing.assert_allclose(
        result.null_distribution, [r_squared(d, design) for d in draws], 1e-5
    )
    assert (result.pvalue, result.attrs["joint"]) == (0.05, 1)
    assert "a model of a, b" in result.surrogate.summary()
    windows = y.chunk(20).surrogate.test(maps, joint=True, statistic=r_squared, n=9, window=24)
    assert windows.pvalue.notnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "pearson"}, r"f\(y, X\)"),
        ({"method": "pyramid"}, "draws none"),
        ({"given": "trend"}, "Drop given="),
        ({"randomize": "other"}, "Drop randomize="),
    ],
)
def test_joint_refusals(trio, options, message):
    with pytest.raises(ValueError, match=message):
        trio[0].surrogate.test({"b": trio[1]}, joint=True, **{"statistic": r_squared} | options)


def test_a_joint_model_of_skewed_maps_is_warned_of_and_the_advice_works(trio):
    y, x = (np.exp(2 * one) for one in trio[:2])
    options = {"joint": True, "statistic": r_squared, "n": 9}
    with pytest.warns(xs.SurrogateWarning, match="keep_values=True"):
        y.surrogate.test({"x": x}, **options)
    result = y.surrogate.test({"x": x}, xs.nulls.DTCWTSynth(keep_values=True), **options)
    assert "liberal on smooth real maps" in result.surrogate.summary()
