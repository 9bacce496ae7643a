"""Points against a raster."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from shapely import Point, box

import xsurrogate as xs


@pytest.fixture(scope="module")
def sites():
    return xs.read_points(xs.sample_path("sites.csv"))


@pytest.fixture(scope="module")
def frame():
    table = pd.read_csv(xs.sample_path("sites.csv"))
    places = geopandas.points_from_xy(table.pop("lon"), table.pop("lat"), crs=4326)
    return geopandas.GeoDataFrame(table, geometry=places)


def raster(name, **options):
    return xs.open_raster(xs.sample_path(f"{name}.tif"), **options)


@pytest.mark.parametrize("chunks", [None, 100])
def test_either_order_is_the_test_of_the_values_at_the_points(sites, chunks):
    elevation = raster("elevation", chunks=chunks)
    for given, columns in [
        ((sites.ndvi, elevation), (sites.ndvi, sites.elevation)),
        ((elevation, sites.ndvi), (sites.elevation, sites.ndvi)),
    ]:
        result = xs.association_test(*given, n=39, rng=0)
        xr.testing.assert_allclose(result, xs.association_test(*columns, "msr", n=39, rng=0))
        assert result.attrs["method"] == "msr"


def test_classes_given_maps_and_stacks(sites):
    cover = sites.ndvi.surrogate.test(raster("landcover"), n=19)
    expected = sites.ndvi.surrogate.test(sites.landcover, "msr", n=19)
    assert cover.attrs["statistic"] == "icc"
    assert cover.statistic == pytest.approx(expected.statistic.item())
    assert sites.landcover.surrogate.test(raster("landcover")).attrs["method"] == "cerioli"

    given = sites.ndvi.surrogate.test(raster("elevation"), given=raster("landcover"), n=19)
    columns = [sites[name].to_pandas() for name in ("ndvi", "elevation")]
    residuals = [c - c.groupby(sites.landcover.values).transform("mean") for c in columns]
    assert given.statistic == pytest.approx(stats.pearsonr(*residuals)[0])

    stack = xr.concat([raster("ndvi"), -raster("ndvi")], "time").rename(y="row", x="column")
    result = sites.ndvi.surrogate.test(stack, n=19, dims=("row", "column"))
    np.testing.assert_allclose(result.statistic, [1, -1], atol=1e-6)


@pytest.mark.parametrize("suffix", [None, ".gpkg", ".shp", ".geojson"])
def test_vector_points_in_another_crs(frame, sites, suffix, tmp_path):
    source = frame.to_crs(3857)
    if suffix:
        source.to_file(source := tmp_path / f"plots{suffix}")
    points = xs.read_points(source)
    assert list(points.landcover.values) == list(sites.landcover.values)
    result = points.ndvi.surrogate.test(raster("elevation"), n=19)
    assert result.statistic == pytest.approx(stats.pearsonr(frame.ndvi, frame.elevation)[0])


def test_rows_without_a_place_or_a_value():
    table = {"a/b": [1, 2, -9, 4], "soil": ["clay", "sand", None, "clay"]}
    places = [Point(0, 0), None, Point(1, 2), Point(3, 1)]
    with pytest.warns(xs.SurrogateWarning, match="no position"):
        points = xs.read_points(geopandas.GeoDataFrame(table, geometry=places), missing=-9)
    np.testing.assert_array_equal(points["a_b"], [1, np.nan, 4])
    assert list(points.soil.values) == ["clay", "", "clay"]


def test_refusals(sites, frame):
    with pytest.raises(ValueError, match="there is a Polygon"):
        xs.read_points(geopandas.GeoSeries([box(0, 0, 1, 1)]))
    with pytest.raises(ValueError, match="Drop crs="):
        xs.read_points(frame, crs=3857)
    with pytest.raises(ValueError, match="Drop resampling"):
        sites.ndvi.surrogate.test(raster("ndvi"), resampling="bilinear")
    with pytest.raises(ValueError, match="No point lies on the grid"):
        sites.ndvi.assign_coords(y=-sites.y).surrogate.test(raster("ndvi"))
