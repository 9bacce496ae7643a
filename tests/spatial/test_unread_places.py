"""A place is understood, absent, or refused. Each remedy is followed here."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from click.testing import CliRunner
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.warp import reproject

import xsurrogate as xs
from tests.scene import FILES, NODATA, SHAPE, Scene, smooth, tree_of
from xsurrogate._cli import main
from xsurrogate._io.writing import write

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

SCENE, GLOBE = Scene.known(), Scene.known("degrees")
A, B = SCENE.array(), replace(SCENE, values=smooth(0)).array().rename("other")
R = float(xr.corr(A, B))
TURNED = SCENE.transform * Affine.rotation(20)


def relate(first, second, **options):
    return xs.association_test(first, second, "prewhiten", **options).compute()


def r(first, second, **options):
    return pytest.approx(relate(first, second, **options).plain_statistic.values)


def bare(da):
    return xr.DataArray(da.values, dims=da.dims, name=da.name)


def test_what_was_assumed_is_in_the_summary():
    assert "'other' has no coordinates" in relate(A, bare(B)).surrogate.summary()
    assert "'map' has no coordinates" in relate(bare(A), B).surrogate.summary()
    shared = relate(A, B.drop_vars("spatial_ref")).surrogate.summary()
    assert "'other' has no CRS, and is taken to share" in shared
    points = A.drop_vars("spatial_ref").stack(point=("y", "x")).reset_index("point")[::7]
    assert "The points have no CRS" in xs.compare(points, B).surrogate.summary()


@pytest.mark.parametrize("first", [bare(A), A.drop_vars("spatial_ref")])
def test_maps_must_agree_with_each_other_where_the_first_cannot_tell(first):
    assert r(first, {"up": B, "down": B[::-1]}) == [R, R]
    with pytest.raises(ValueError, match="not on one grid"):
        relate(first, {"here": B, "there": B.rio.write_crs(32634)})


def camera(latitude):
    one, across, down = np.eye(20)[:3].tolist()
    up = [-term for term in down]
    return RPC(0, 500, latitude, 1.2, one, up, 11.5, 12, -98.4, 1.6, one, across, 15.5, 16)


def bent_points(latitude):
    corners = [(0, 0), (0, 32), (24, 0), (24, 32), (12, 16)]
    bend = Affine.translation(0, latitude - 31.8) * GLOBE.transform
    return [GroundControlPoint(r, c, *bend * (c + 0.1 * (r == 12), r)) for r, c in corners]


@pytest.mark.parametrize("opener", [xs.open_raster, rioxarray.open_rasterio])
@pytest.mark.parametrize(("key", "model"), [("rpcs", camera), ("gcps", bent_points)])
def test_a_sensor_model_pairs_only_with_itself_until_it_is_warped(key, model, opener, tmp_path):
    def scene(name, latitude):
        profile = {"transform": None, "crs": GLOBE.crs if key == "gcps" else None}
        return opener(GLOBE.geotiff(tmp_path / name, **profile, **{key: model(latitude)}))

    here, again, there = scene("a.tif", 31.8), scene("b.tif", 31.8), scene("c.tif", -20)
    assert r(here, again) == 1
    for da in (here, xs.permute(here, 1)[0]):
        for other, options in [(there, {}), (GLOBE.array(), {"resampling": "nearest"})]:
            with pytest.raises(ValueError, match=r"is placed by .*gdalwarp"):
                relate(da, other, **options)
    warped = np.full(SHAPE, np.nan)
    target = {"dst_transform": GLOBE.transform, "dst_crs": GLOBE.crs, "dst_nodata": np.nan}
    reproject(GLOBE.values, warped, src_crs=GLOBE.crs, **{key: model(31.8)}, **target)
    assert r(replace(GLOBE, values=warped).array(), GLOBE.array()) == 1


@pytest.mark.parametrize(
    "unknown",
    [
        A.drop_vars("spatial_ref").assign_attrs(crs="SR-ORG:6974"),
        A.assign_coords(spatial_ref=((), 0, {"grid_mapping_name": "home_made"})),
        A.assign_coords(spatial_ref=((), 0, {"crs_wkt": "PROJCS[cut short"})),
    ],
)
def test_an_unknown_crs_is_refused_until_it_is_named(unknown):
    assert r(unknown, unknown) == 1
    with pytest.raises(ValueError, match=r"PROJ does not know.*write_crs"):
        relate(B, unknown)
    assert r(B, unknown.rio.write_crs(32633)) == R


def test_the_crs_of_a_products_source_does_not_move_its_degrees():
    da = GLOBE.array().drop_vars("spatial_ref").rename(y="lat", x="lon")
    for native in ("SR-ORG:6974", "EPSG:32614"):
        assert r(GLOBE.array(), da.assign_attrs(crs=native)) == 1


def test_axes_left_in_a_parent_group_are_refused_until_they_are_read(tmp_path):
    path, variable = FILES["netCDF group"](SCENE.flipped(0), tmp_path)
    with xr.open_dataset(path, group="land/cover") as group:
        assert r(group["map"], group["map"]) == 1
        with pytest.raises(ValueError, match=r"left behind .* xs\.open_raster"):
            relate(B, group["map"])
    assert r(B, xs.open_raster(path, variable=variable)) == R


def test_a_node_of_a_tree_gives_predictors_with_the_crs_of_its_root():
    node = tree_of(SCENE.flipped(0))["land/cover"]
    assert r(B, node) == R
    with pytest.raises(ValueError, match="not on one grid"):
        relate(B.rio.write_crs(32634), node)
    with pytest.raises(ValueError, match=r"got a DataTree. Pick one .*'map'"):
        relate(node, B)


def test_a_transform_is_refused_once_its_cells_are_cut(tmp_path):
    path, _ = FILES["Zarr conventions"](SCENE, tmp_path)
    with pytest.raises(ValueError, match=r"has since been cut.*xs\.open_raster"):
        relate(B[:-8], xr.open_zarr(path)["map"][8:])
    assert r(B[8:], xs.open_raster(path)[8:]) == float(xr.corr(A[8:], B[8:]))


@pytest.mark.parametrize("side", [24, 32])
def test_plain_hdf5_takes_its_longitudes_and_latitudes_unless_they_fit_both_ways(side, tmp_path):
    h5py, scene = pytest.importorskip("h5py"), GLOBE.array()[:, :side]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["Grid/rain"] = scene.values[::-1].T
        file["Geolocation/Latitude"], file["Geolocation/Longitude"] = scene.y[::-1], scene.x
    da = xs.open_raster(tmp_path / "a.h5", variable="rain")
    if side == 24:
        with pytest.raises(ValueError, match=r"cannot be matched .*assign_coords"):
            relate(scene, da)
        axes = {"lon": ("y", scene.x.values), "lat": ("x", scene.y.values[::-1])}
        da = da.drop_vars("spatial_ref").assign_coords(axes)
    assert r(scene, da) == 1


def model_output(north, steps=10):
    rows, columns = np.indices(SHAPE)
    planes = {"XLAT": north + 0.05 * rows + 0.01 * columns, "XLONG": 0.05 * columns - 0.01 * rows}
    dims = ("time", "south_north", "west_east")
    coords = {name: (dims, np.stack([plane] * steps)) for name, plane in planes.items()}
    return xr.DataArray([smooth(seed) for seed in range(steps)], coords, dims)


def test_positions_with_a_time_axis_place_maps_and_cubes():
    here = model_output(40)
    assert r(here, here[:, ::-1]) == 1
    for options in ({"method": "prewhiten"}, {"dims": "time"}):
        with pytest.raises(ValueError, match="not on one grid"):
            xs.association_test(here, model_output(20), **options)
    moving = here.assign_coords(XLAT=here.XLAT + xr.Variable("time", range(10)))
    with pytest.raises(ValueError, match=r"move from step to step.*one step at a time"):
        relate(here, moving)
    assert r(here[0], moving[0]) == 1


def test_the_swath_of_satpy_places_its_cells():
    geometry = pytest.importorskip("pyresample.geometry")

    def swath(da):
        lons, lats = (xr.DataArray(da[name].values, dims=("y", "x")) for name in ("XLONG", "XLAT"))
        area = geometry.SwathDefinition(lons, lats)
        return xr.DataArray(da.values, dims=("y", "x"), attrs={"area": area})

    here = model_output(40)[0]
    assert r(swath(here), swath(here[::-1])) == 1
    with pytest.raises(ValueError, match="not on one grid"):
        relate(swath(here), swath(model_output(20)[0]))


def test_a_clip_of_a_rotated_raster_of_odc_geo_lies_at_the_clip():
    odc, geobox = pytest.importorskip("odc.geo.xr"), pytest.importorskip("odc.geo.geobox")
    whole = odc.wrap_xr(smooth(0), geobox.GeoBox(SHAPE, TURNED, "EPSG:32633"))
    clip, corner = whole[8:, 16:], TURNED * (16, 8)
    for da in (
        relate(clip, clip, window=8).pvalue,
        xs.permute(clip, 1)[0],
        xs.local_mean(clip, 50),
    ):
        assert da.rio.transform() * (0, 0) == pytest.approx(corner)
        assert da.odc.geobox.transform * (0, 0) == pytest.approx(corner)
    with pytest.raises(ValueError, match="not on one grid"):
        relate(clip, whole[:-8, :-16])


def test_half_cells_at_the_poles_are_rows_of_an_even_grid():
    even = xr.DataArray(smooth(0, (19, 36)), {"lat": np.r_[-90:91:10.0], "lon": np.r_[0:360:10.0]})
    halves = even.assign_coords(lat=even.lat.clip(-87.5, 87.5))
    assert xs.compare(even, halves[::-1], cell_weights="area", metrics="rmse").score == 0


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("south", [30.75, 30.85, 30.95, 31.05])
def test_a_box_on_cell_centres_holds_the_same_cells_however_they_are_stored(dtype, order, south):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    da = replace(GLOBE, values=smooth(0)).array()
    wanted = da.sel(y=slice(south + 1.01, south + 0.01), x=slice(-99.46, -98.46)).mean()
    da = da.assign_coords(y=da.y.astype(dtype), x=da.x.astype(dtype))[::order]
    box = geopandas.GeoSeries([shapely.box(-99.45, south, -98.45, south + 1)], crs=4326)
    result = xs.compare(0 * da, da, zones=box, metrics="bias")
    assert (result.n_valid.item(), result.score.item()) == (100, pytest.approx(wanted))


def test_rounded_coordinates_give_no_value_to_a_cell_beside_a_clip():
    da = replace(GLOBE, values=smooth(0)).array()
    clip = da[5:15, 5:25].assign_coords(y=da.y[5:15].astype("f4"), x=da.x[5:25].astype("f4"))
    result = xs.compare(da, clip, resampling="average", metrics="rmse")
    assert (result.n_valid.item(), result.score.item()) == (200, 0)


def test_a_clip_that_fits_no_grid_is_resampled_as_if_it_were_masked():
    fine = Scene(smooth(1, (60, 80)), SCENE.transform * Affine.scale(0.43), SCENE.crs).array()
    clip = fine[11:40, 17:52]
    clipped, masked = (
        xs.compare(B, one, resampling="average") for one in (clip, clip.reindex_like(fine))
    )
    xr.testing.assert_allclose(clipped[["n_valid", "score"]], masked[["n_valid", "score"]])


@pytest.mark.parametrize("resampling", ["nearest", "mode"])
def test_ties_in_resampling_do_not_follow_the_order_of_rows(resampling):
    fine = Scene(smooth(1, (48, 64)) // 300, SCENE.transform * Affine.scale(0.5), SCENE.crs).array()
    assert (
        r(A, fine[::-1, ::-1], resampling=resampling) == r(A, fine, resampling=resampling).expected
    )


@pytest.mark.parametrize("name", ["whole.tif", "windows.tif", "windows.gpkg"])
def test_files_lie_on_the_coarsest_grid_if_the_result_does(name, tmp_path, monkeypatch):
    geopandas = pytest.importorskip("geopandas")
    monkeypatch.chdir(tmp_path)
    around = GLOBE.array().rio.write_nodata(NODATA)
    around.rio.reproject(32614, resolution=3000).rio.to_raster("fine.tif")
    around.rio.to_raster("coarse.tif")
    words = ["test", "fine.tif", "coarse.tif", "--onto=coarsest", "--method=prewhiten", "-o", name]
    outcome = CliRunner().invoke(main, words + ["--window=8"] * ("windows" in name))
    assert outcome.exit_code == 0, outcome.output
    if name.endswith("gpkg"):
        crs, bounds = (table := geopandas.read_file(name)).crs, table.total_bounds
    else:
        with rasterio.open(name) as file:
            crs, bounds = file.crs, file.bounds
    assert (crs.to_epsg(), tuple(bounds)) == (4326, pytest.approx(GLOBE.bounds))


def test_some_windows_of_a_reopened_result_are_written_where_they_were_tested(tmp_path):
    geopandas = pytest.importorskip("geopandas")
    relate(A, B, window=10, step=5).to_netcdf(tmp_path / "a.nc")
    part = xr.load_dataset(tmp_path / "a.nc", decode_coords="all").isel(y=[3], x=[4, 5])
    write(part, tmp_path / "a.gpkg")
    (left, top), (right, bottom) = SCENE.transform * (20, 15), SCENE.transform * (32, 24)
    found = geopandas.read_file(tmp_path / "a.gpkg").total_bounds
    assert tuple(found) == pytest.approx((left, bottom, right, top))


@pytest.mark.parametrize(("y", "x"), [("y", "x"), ("northing", "easting")])
def test_projected_axes_are_found_under_any_dimensions(y, x, tmp_path):
    south_up = B[::-1]
    axes = {y: ("row", south_up.y.values), x: ("column", south_up.x.values)}
    xr.Dataset({"b": (("column", "row"), south_up.values.T), **axes}).to_netcdf(tmp_path / "a.nc")
    south_up.T.rename(y=y, x=x).to_netcdf(tmp_path / "b.nc")
    for name in ("a.nc", "b.nc"):
        assert r(A, xs.open_raster(tmp_path / name)) == R


def test_a_lone_zarr_array_has_the_place_in_its_attributes(tmp_path):
    zarr, flipped = pytest.importorskip("zarr"), replace(SCENE, values=smooth(0)).flipped(0)
    attrs = {"spatial:transform": [*flipped.transform][:6], "proj:code": "EPSG:32633"}
    data = flipped.values.copy()
    zarr.create_array(
        tmp_path / "a.zarr", data=data, zarr_format=2, attributes=attrs, fill_value=np.nan
    )
    assert r(A, xs.open_raster(tmp_path / "a.zarr")) == R


def test_two_cuts_without_coordinates_are_not_one_place(tmp_path):
    da = rioxarray.open_rasterio(SCENE.geotiff(tmp_path / "a.tif"), parse_coordinates=False)[0]
    with pytest.raises(ValueError, match="since been cut"):
        relate(da[:12], da[12:])


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_plain_image_is_paired_by_position(tmp_path):
    path = replace(SCENE, values=smooth(0)).geotiff(tmp_path / "a.tif", crs=None, transform=None)
    image = xs.open_raster(path)
    assert r(A, image) == R
    for pair in ((A, image), (image, A)):
        result = relate(*pair, window=16, min_valid=0.3)
        assert "paired by their position" in result.surrogate.summary()
        assert result.rio.crs == pair[0].rio.crs
    with pytest.raises(ValueError, match="not on one grid"):
        relate(image[:12], image[12:])
