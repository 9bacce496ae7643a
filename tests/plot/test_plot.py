import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from affine import Affine
from matplotlib.dates import date2num
from rasterio.transform import xy

import xsurrogate as xs
from tests.plot.drawn import dots, images, panels, words
from xsurrogate._spatial.georeference import raster_coords

QUICK = {"method": "permute", "n": 39, "rng": 0}


def pair(transform=None):
    a, noise = np.random.default_rng(0).normal(size=(2, 16, 24))
    b = noise + 3 * a * (np.arange(24) >= 16)
    b[:8, :8] = np.nan
    coords = raster_coords(("y", "x"), a.shape, transform or Affine(2, 0, 10, 0, -2, 90), None)
    return xr.DataArray(a, coords, ("y", "x"), "a"), xr.DataArray(b, coords, ("y", "x"), "b")


def series(seed):
    time = pd.date_range("2000", periods=60)
    return xr.DataArray(np.random.default_rng(seed).normal(size=60), {"time": time}, "time")


def test_histogram_holds_every_draw_and_the_observed_value():
    result = xs.association_test(*pair(), **QUICK)
    ax = result.surrogate.plot(naive=True, kind="test").axes[0]
    assert sum(bar.get_height() for bar in ax.patches) == 39
    assert ax.lines[-1].get_xdata()[0] == result.statistic
    assert "p ≤ 0.05 (naive p = " in ax.get_title()


def test_without_the_draws_their_spread_is_shown():
    result = xs.association_test(*pair(), keep_null=False, **QUICK)
    (band,) = result.surrogate.plot().axes[0].patches
    assert band.get_width() == pytest.approx(4 * result.null_std.item())


@pytest.mark.filterwarnings("ignore:No surrogate changes")
def test_a_null_distribution_of_one_value():
    result = xs.association_test(*pair(), statistic=lambda x, y: 1.0, **QUICK)
    assert result.surrogate.plot().get_suptitle().endswith("p = 1")


def test_stack_names_its_layers_as_plain_text():
    a, b = pair()
    stack = xr.concat([b, 0 * b], pd.Index([r"$\nonsense$", "flat"], name="band"))
    figure = a.rename(r"$\nonsense$").surrogate.test(stack, **QUICK).surrogate.plot()
    figure.canvas.draw()
    assert "band=flat" in words(figure)
    assert "not tested: constant map" in words(figure)


@pytest.mark.parametrize("transform", [Affine(2, 0, 10, 0, -2, 90), Affine(2, 1, 10, 1, -3, 90)])
@pytest.mark.parametrize(("by", "alpha"), [("pvalue", 0.05), ("qvalue", 0.2)])
def test_dots_lie_on_the_significant_windows(transform, by, alpha):
    result = xs.association_test(*pair(transform), window=8, **QUICK)
    naive, ax = panels(result.surrogate.plot(by=by, alpha=alpha, naive=True))
    rows, columns = np.nonzero(result[by].values <= alpha)
    assert 2 <= len(rows) < 5
    centres = np.transpose(xy(transform, 8 * rows + 4, 8 * columns + 4, offset="ul"))
    np.testing.assert_allclose(ax.collections[0].get_offsets(), centres)
    cells = (ax.images[0].get_transform() - ax.transData).transform(np.c_[columns, rows] + 0.5)
    np.testing.assert_allclose(cells, centres)
    np.testing.assert_array_equal(images(ax.figure)[1], result.statistic)
    assert f"{len(rows)} of 5 windows" in ax.get_title()
    assert naive.get_title().startswith("naive")


def test_windows_too_small_for_a_dot_each_are_stippled_and_outlined():
    few = xs.association_test(*pair(), window=8, **QUICK)
    many = few.isel(x=np.arange(900) // 300).assign_coords(x=np.arange(900.0))
    ax = many.surrogate.plot(by="pvalue").axes[0]
    assert {*np.rint(dots(ax)[:, 0]) // 300} == {2}
    ends = np.concatenate(ax.collections[1].get_segments())
    np.testing.assert_array_equal([ends.min(axis=0), ends.max(axis=0)], [[600, 0], [900, 2]])


@pytest.mark.parametrize("route", ["lazy", "netcdf", "zarr", "transposed"])
def test_lazy_and_reopened_results_give_the_same_picture(route, tmp_path):
    a, b = pair()
    result = a.surrogate.test(b, window=8, **QUICK)
    if route == "lazy":
        again = a.chunk(7).surrogate.test(b, window=8, **QUICK)
    elif route == "transposed":
        again = result.transpose()
    elif route == "netcdf":
        result.to_netcdf(tmp_path / "r.nc")
        again = xr.load_dataset(tmp_path / "r.nc")
    else:
        result.to_zarr(tmp_path / "r.zarr", consolidated=False)
        again = xr.open_zarr(tmp_path / "r.zarr", consolidated=False)
    first, second = xs.plot(result), xs.plot(again)
    assert words(first) == words(second)
    np.testing.assert_array_equal(images(first), images(second))


def test_windowed_transect(tmp_path):
    a = series(0)
    b = (a + series(1) / 10).where(np.arange(60) >= 20)
    a.surrogate.test(b, window=20, **QUICK).to_netcdf(tmp_path / "r.nc")
    result = xr.load_dataset(tmp_path / "r.nc")
    marked = dots(result.surrogate.plot(by="pvalue").axes[0], "p ≤ 0.05")
    np.testing.assert_array_equal(marked.T, [date2num(result.time[1:]), result.statistic[1:]])


def test_panel_either_way_round_and_from_a_file(tmp_path):
    _, b = pair()
    drawn = b.surrogate.permute(2, rng=0)
    drawn.to_netcdf(tmp_path / "s.nc")
    for figure in (
        drawn.surrogate.plot(b),
        b.surrogate.plot(drawn),
        b.surrogate.plot(method="permute", n=2, rng=0),
        xr.load_dataset(tmp_path / "s.nc").surrogate.plot(b[::-1]),
    ):
        np.testing.assert_array_equal(images(figure), [b, *drawn])
    np.testing.assert_array_equal(images(drawn.surrogate.plot()), drawn)


def test_plain_maps_get_a_method_that_fits():
    x, y = np.random.default_rng(0).random((2, 30))
    trees = xr.DataArray(["oak", "ash", "elm"] * 10, {"x": ("i", x), "y": ("i", y)}, "i")
    figure = trees.surrogate.plot(n=1)
    assert [text.get_text() for text in figure.legends[0].texts] == ["ash", "elm", "oak"]
    np.testing.assert_array_equal(figure.axes[1].collections[0].get_offsets(), np.c_[x, y])
    original, surrogate = (ax.lines[0].get_ydata() for ax in series(0).surrogate.plot(n=1).axes)
    np.testing.assert_array_equal(original, series(0))
    assert not np.array_equal(original, surrogate)
    assert len(trees.drop_vars(["x", "y"]).surrogate.plot(n=1).axes) == 2


def test_a_long_stack_says_what_it_leaves_out():
    stack = pair()[0].expand_dims(band=9)
    figure = stack.surrogate.plot(method="permute", n=1)
    assert len(images(figure)) == 8
    assert "first 4 of 9 layers" in words(figure)


def test_mistakes_are_named():
    a, b = pair()
    result = a.surrogate.test(b, **QUICK)
    for call, message in [
        (lambda: xs.plot(result, alpha=5), "between 0 and 1"),
        (lambda: xs.plot(result, by="q"), "qvalue"),
        (lambda: xs.plot(result, alhpa=0.1), "Did you mean 'alpha'"),
        (lambda: xs.plot(result[["statistic"]]), "lacks 'pvalue'"),
        (lambda: xs.plot(result.assign_attrs(xsurrogate_format=99)), "Upgrade"),
        (lambda: xs.plot(a.to_dataset()), "Pick one of its variables"),
        (lambda: xs.plot(a, b), "one map and its surrogates"),
        (lambda: xs.plot(0 * a), "constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    assert not plt.get_fignums()
