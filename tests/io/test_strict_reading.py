"""Files that could be misread without a word."""

import os
import signal

import geopandas as gpd
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from click.testing import CliRunner

import xsurrogate as xs
from tests.commands import invoke
from xsurrogate._cli import main
from xsurrogate._io.atomic import replacing
from xsurrogate._io.interrupts import interrupts_between_tasks
from xsurrogate._spatial.space import locate
from xsurrogate._spatial.urls import without_secrets

AXIS = np.arange(12.0)
MAP = xr.DataArray(np.random.default_rng(0).normal(size=(12, 12)), {"lat": AXIS, "lon": AXIS})


def table(path, **columns):
    rows = pd.DataFrame({"lon": AXIS[:4], "lat": AXIS[:4]} | columns)
    path.write_text("\n".join("\t".join(map(str, row)) for row in [rows.columns, *rows.values]))
    return path


def test_flag_values_are_classes_among_predictors():
    cover = (MAP.T.copy(data=MAP.values.T) > 0).astype("i2")
    cover.attrs = {"flag_values": [0, 1], "flag_meanings": "wood field"}
    result = MAP.surrogate.test({"cover": cover, "square": MAP**2}, "permute", n=19, rng=0)
    assert result.attrs["understood"] == "'cover' holds classes: 'wood', 'field'."


@pytest.mark.parametrize("words", ["TRUE FALSE", "Yes no", "PRESENT ABSENT"])
def test_words_for_absence(tmp_path, words):
    sites = xs.read_points(table(tmp_path / "a.tsv", occurrenceStatus=words.split() * 2))
    for points in (sites, sites.occurrenceStatus):
        assert np.flatnonzero(xs.presence_map(points, MAP)).tolist() == [0, 26]


@pytest.mark.parametrize("cells", [["yes", "maybe"], [1, -1]])
def test_other_presences_are_refused(tmp_path, cells):
    with pytest.raises(ValueError, match="neither"):
        xs.presence_map(xs.read_points(table(tmp_path / "a.tsv", v=cells * 2)).v, MAP)


def test_gbif_download_on_the_command_line(tmp_path):
    MAP.rename("v").to_netcdf(tmp_path / "a.nc")
    places, status = ['"Long Acre" east', '"open', "b", 'c"'], ["PRESENT"] * 3 + ["ABSENT"]
    path = table(tmp_path / "occurrence.txt", place=places, occurrenceStatus=status)
    assert xs.read_points(path).place.values.tolist() == places
    words = ["test", tmp_path / "a.nc", path, "--statistic", "auc", "--method", "permute"]
    printed = invoke(*words, "-n", "19").output
    assert "Of 4 rows, 3 are occurrences" in printed
    assert "'lon' and 'lat', in degrees" in printed


def test_two_pairs_of_positions(tmp_path):
    path = table(tmp_path / "a.tsv", x=[5, 6, 7, 8], y=[1, 1, 2, 2], v=[1, 3, 2, 5])
    with pytest.warns(xs.SurrogateWarning, match="x='lon' and y='lat'"):
        sites = xs.read_points(path)
    with pytest.raises(ValueError, match="x='lon' and y='lat'"):
        xs.presence_map(sites, MAP)
    assert xs.read_points(path, "x", "y").x.values.tolist() == [5, 6, 7, 8]


def test_degrees_minutes_seconds(tmp_path):
    written = ["10°30′36″W", "-0°30'", "E 7 15", "3.5°"]
    sites = xs.read_points(table(tmp_path / "a.tsv", lon=written))
    np.testing.assert_allclose(sites.x, [-10.51, -0.5, 7.25, 3.5])
    with pytest.raises(ValueError, match="degrees N or S"):
        xs.read_points(table(tmp_path / "a.tsv", lat=written))


def test_numbers_in_a_text_field():
    columns = {"v": ["1.5", "NA"], "code": ["211", "312"]}
    frame = gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy([0, 1], [0, 1]))
    with pytest.warns(xs.SurrogateWarning, match="text='code'"):
        np.testing.assert_array_equal(xs.read_points(frame).v, [1.5, np.nan])
    assert xs.read_points(frame, text="code").code.values.tolist() == ["211", "312"]


@pytest.mark.parametrize("kind", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
@pytest.mark.parametrize("steps", [None, 3])
@pytest.mark.parametrize("names", ["v", "uv"])
def test_unwritten_cells_and_files_cut_short(tmp_path, kind, steps, names):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w", format=f"NETCDF3_{kind}") as file:
        for name, size in {"time": steps, "y": 3, "x": 5}.items():
            file.createDimension(name, size)
        for name in names:
            v = file.createVariable(name, "i2", ("time", "y", "x"))
            v.scale_factor, v.add_offset = np.float32([0.01, 280])
            v[0] = v[2] = 281
    np.testing.assert_allclose(xs.open_raster(path, variable="v")[:, 0, 0], [281, np.nan, 281])
    os.truncate(path, path.stat().st_size - 4)
    with pytest.raises(ValueError, match="cut short"):
        xs.open_raster(path, variable="v")


def test_false_easting_in_kilometres_beside_a_second_mapping():
    utm = pyproj.CRS(32633).to_cf() | {"false_easting": 500.0}
    del utm["crs_wkt"]
    coords = {"a": ((), 0, pyproj.CRS(4326).to_cf()), "b": ((), 0, utm)}
    coords |= {axis: (axis, 500 + AXIS, {"units": "km"}) for axis in "yx"}
    grid = locate(xr.DataArray(MAP.values, coords, ("y", "x")))
    assert pyproj.Proj(grid.crs)(15, 0)[0] == pytest.approx((grid.transform * (0.5, 0))[0])


def test_hdf5_layers_and_hdf4(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.h5", "w") as file:
        group = file.createGroup("Grid/Data Fields")
        group.createDimension("side", 4)
        for value, name in enumerate(("lights", "quality")):
            group.createVariable(name, "f4", ("side", "side"))[:] = value
    with pytest.raises(ValueError, match=r"variable='Grid/Data.Fields/lights'"):
        xs.open_raster(path)
    for name in ("Grid/Data Fields/quality", "quality"):
        assert (xs.open_raster(path, variable=name) == 1).all()
    (tmp_path / "a.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(99))
    with pytest.raises(ValueError, match="HDF4"):
        xs.open_raster(tmp_path / "a.hdf")


def test_no_part_of_a_query_is_quoted():
    url = "https://me:word@127.0.0.1/a.tif?token=MADEUPONE/MADEUPTWO&sig=MADEUPTHREE"
    said = without_secrets(f"{url} fails: MADEUPTWO&sig=MADEUPTHREE, band 1", url)
    assert said == "https://127.0.0.1/a.tif fails: &, band 1"


def test_an_old_log_goes_with_its_geopackage(tmp_path):
    (tmp_path / "a.gpkg-wal").touch()
    with replacing(tmp_path / "a.gpkg") as temporary:
        temporary.touch()
    assert [path.name for path in tmp_path.iterdir()] == ["a.gpkg"]


def test_an_interrupt_waits_for_the_write():
    done = []

    def write():
        with interrupts_between_tasks():
            done.append(signal.raise_signal(signal.SIGTERM))

    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write()
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert done


def test_signs_that_a_code_page_lacks():
    words = ["trend", str(xs.sample_path("sea-temperature.nc")), "-n", "19", "--season", "month"]
    assert "<=" in CliRunner(charset="cp1252").invoke(main, words).output


def test_area_weights_with_a_checkpoint(tmp_path):
    options = {"cell_weights": "area", "n": 19, "checkpoint": tmp_path}
    maps = MAP.chunk(6), (MAP**2).chunk(6)
    first, again = (xs.association_test(*maps, "permute", **options).compute() for _ in range(2))
    xr.testing.assert_identical(first, again)
