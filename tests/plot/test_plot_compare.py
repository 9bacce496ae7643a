"""The pictures and the summary of `compare` show its numbers."""

import matplotlib.pyplot as plt
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xsurrogate as xs
from tests.analysis import survey
from tests.plot.drawn import bars, by_row, dots, panels

pytestmark = pytest.mark.filterwarnings("ignore:(The spread of the scores|Some classes occur)")


@pytest.fixture(scope="module")
def results():
    maps, points = survey.maps(), survey.sample()
    heights, covers = maps[["a", "b"]], maps[["map_a", "map_b"]]
    yield {
        "heights": points.height.surrogate.compare(heights, strata=maps.stratum, rng=0),
        "covers": points.cover.surrogate.compare(covers, sample="random", categorical=True),
        "windows": maps.height.surrogate.compare(heights.assign(c=maps.height + 90), window=8),
        "zones": maps.height.surrogate.compare(heights, zones=maps.stratum),
    }
    plt.close("all")


def test_scores_are_drawn_with_their_bounds(results):
    rmse, ax = results["heights"].sel(metric="rmse"), plt.subplots()[1]
    assert rmse.surrogate.plot(ax=ax, kind="scores") is ax.figure
    assert_allclose(bars(ax, "95%")[:, :, 0].T, [rmse.score_low, rmse.score_high])


def test_two_products_show_their_differences(results):
    gap = results["heights"].sel(product="b", metric=["bias", "mae", "rmse"])
    (ax,) = panels(results["heights"].surrogate.plot())
    assert_allclose(by_row(dots(ax)), gap.difference)
    assert_allclose(bars(ax, "95%")[:, :, 0].T, [gap.difference_low, gap.difference_high])
    assert "b − a" in ax.get_xlabel()
    assert ax.get_title().partition("RMSE of ")[2].replace("\n", " ").replace("−", "-")[
        6:
    ] in xs.sentence(results["heights"])


def test_classes_show_their_areas_over_those_of_the_map_and_get_a_row_each(results):
    one = results["covers"].sel(product="map_a")
    (ax,) = panels(one.surrogate.plot())
    assert_allclose([bar.get_width() for bar in ax.patches], one.mapped_area)
    assert_allclose(by_row(dots(ax)), one.area)
    table = one.surrogate.table()
    assert_allclose(table[["area", "users_accuracy_low"]].T, [one.area, one.users_accuracy_low])
    assert {*table["overall_accuracy"]} == {one.score.item()}


def test_the_scatter_holds_the_points_and_the_diagonal(results):
    ax, points = results["heights"].surrogate.plot(kind="scatter").axes[1], survey.sample()
    assert {*map(tuple, ax.collections[0].get_offsets().data)} == {
        *zip(points.height.values, points.b.values, strict=True)
    }
    assert_allclose(*ax.lines[0].get_data())


def test_the_confusion_matrix_has_the_product_in_its_rows(results):
    image, points = results["covers"].surrogate.plot(vmax=50).axes[0].images[0], survey.sample()
    assert_allclose(
        image.get_array()[0, 1], 100 * ((points.map_a == 1) & (points.cover == 2)).mean()
    )
    assert image.norm.vmax == 50


def test_the_map_shows_where_each_product_wins(results):
    windows = results["windows"]
    mae = windows.score.sel(metric="mae")
    assert_allclose(
        windows.surrogate.plot(metric="mae").axes[0].images[0].get_array(),
        1 + mae.argmin("product"),
    )
    margin = (
        windows.isel(product=[0, 1]).surrogate.plot(metric="mae", cmap="PiYG").axes[0].images[0]
    )
    assert_allclose(margin.get_array(), mae[1] - mae[0])
    assert len(results["zones"].surrogate.plot().axes[0].collections[0].get_paths()) == 3


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("heights", {"kind": "map"}),
        ("covers", {"kind": "scatter"}),
        ("zones", {"kind": "confusion"}),
    ],
)
def test_a_picture_that_does_not_suit_is_refused(results, name, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        results[name].surrogate.plot(**options)


def test_the_summary_is_a_table_that_survives_a_file(results, tmp_path):
    for name, result in results.items():
        result.to_netcdf(tmp_path / name)
        assert xr.load_dataset(tmp_path / name).surrogate.summary() == result.surrogate.summary()
    text, one = results["covers"].surrogate.summary(), results["covers"].isel(product=1, metric=0)
    assert "simple random sample of 150 points" in text
    assert f"{one.score:.2f} ({one.score_low:.2f} to {one.score_high:.2f})" in text
    assert "map_b − map_a" in one.surrogate.summary()
