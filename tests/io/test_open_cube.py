"""One cube gives one trend, however it is split over files and however its times are spelt."""

import re
from ast import literal_eval
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xsurrogate as xs
from tests.commands import output_of
from xsurrogate._io.named_dates import dates_in

STEPS = np.arange(36)
MONTHS = pd.date_range("2001-01-01", periods=len(STEPS), freq="MS")
YEARS = np.arange(2001, 2013)
#: Those that a netCDF file can hold.
STORED = {
    "datetime64": MONTHS,
    "noleap": xr.date_range("2001", periods=36, freq="MS", calendar="noleap", use_cftime=True),
    "360_day": xr.date_range("2001", periods=36, freq="MS", calendar="360_day", use_cftime=True),
    "months since": ("time", STEPS + 492.0, {"units": "months since 1960-01-01"}),
    "mid-months": ("time", STEPS + 0.5, {"units": "months since 2001-1-1", "calendar": "360"}),
    "years since": ("time", 1 + STEPS / 12, {"units": "years since 2000-01-01 00:00:00"}),
    "decimal years": 2001 + STEPS / 12,
    "decimal days": 2001 + np.round((MONTHS - MONTHS[0]).days.values / 365, 3),
    "YYYYMMDD": MONTHS.strftime("%Y%m%d").astype(int),
    "YYYYMM": MONTHS.strftime("%Y%m").astype(int),
    "YYYYDDD": MONTHS.strftime("%Y%j").astype(int),
    "CDO": ("time", MONTHS.strftime("%Y%m%d.5").astype(float), {"units": "day as %Y%m%d.%f"}),
    "text": list(MONTHS.strftime("%Y-%m")),
}
SPELLINGS = STORED | {
    "zone": MONTHS.tz_localize("Asia/Tokyo"),
    "periods": MONTHS.to_period("M"),
    "date objects": list(MONTHS.date),
    "days since": ("time", (MONTHS - MONTHS[0]).days.values, {"units": "days since 2001-01-01"}),
}


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cube(times=MONTHS):
    """Halves, which pack exactly: a rise of 2 a year, a cycle and noise, on both sides of 0."""
    series = STEPS / 6 + 5 * np.sin(STEPS * np.pi / 6) - 4
    values = series[:, None, None] + np.random.default_rng(0).normal(size=(len(STEPS), 3, 4))
    coords = {"time": times, "lat": 50.0 - np.arange(3), "lon": 10.0 + np.arange(4)}
    return xr.DataArray(np.round(2 * values) / 2, coords, ("time", "lat", "lon"), "v")


def slopes(da):
    design = np.column_stack([STEPS / 12, np.eye(12)[STEPS % 12]])
    pixels = da.values.reshape(len(STEPS), -1).T
    return [np.linalg.lstsq(design[~np.isnan(p)], p[~np.isnan(p)])[0][0] for p in pixels]


def rasters(names):
    """Write files in which every cell holds the file's place in the list."""
    for place, name in enumerate(names):
        Path(name).parent.mkdir(exist_ok=True)
        (0 * cube()[0] + place).rename(lat="y", lon="x").rio.write_crs(4326).rio.to_raster(name)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_one_trend_and_pairs_with_dates(spelling):
    # In these, all months are equally long.
    even = spelling in ("360_day", "mid-months", "decimal years")
    da, usual = cube(SPELLINGS[spelling]), xs.trend(cube(STEPS if even else MONTHS), season=12, n=1)
    result = xs.trend(da, season="month", n=1)
    assert_allclose(result.slope.values.ravel(), slopes(da), rtol=2e-3)
    assert_allclose(result.pvalue, usual.pvalue, atol=5e-3)
    assert result.slope.units == "per year"
    assert re.search("36 steps from 2001-01.* to 2003-12.*, 1 month apart", xs.summary(result))
    with pytest.warns(xs.SurrogateWarning, match="annual cycle"):
        xs.trend(da, n=1)
    index = pd.Series(da.values[:, 0, 0], MONTHS)
    paired = da.surrogate.test(index[::-1], given=["season", "trend"], n=1)
    assert paired.statistic[0, 0] == pytest.approx(1)
    with pytest.raises(ValueError, match="dates differ"):
        da.surrogate.test(index.shift(1, freq="MS"), n=1)


@pytest.mark.parametrize("seed", range(len(STORED)))
def test_any_split_and_packing_gives_one_trend(seed):
    rng, da = np.random.default_rng(seed), cube([*STORED.values()][seed])
    da[rng.integers(36, size=3), 0, :3] = np.nan
    cuts = [0, 1, *np.sort(rng.choice(np.arange(2, 36), 3, replace=False)), 36]
    for name, start, stop in zip(rng.permutation(5), cuts, cuts[1:], strict=False):
        piece = da[start:stop].rename(time="valid_time" if seed % 2 else "time")
        if seed % 3:
            offset = -20.0 - (seed % 3 - 1) * name
            piece = ((piece - offset) * 2).fillna(251).astype("u1")
            piece.attrs = {"scale_factor": 0.5, "add_offset": offset}
            piece.attrs["valid_range"] = np.uint8([0, 250])
        piece[:, :: rng.choice([1, -1])].to_netcdf(f"part_{name}.nc")
    opened = xs.open_cube("part_*.nc", chunks=None if seed % 2 else "auto")
    assert_array_equal(opened.sortby("lat"), da.sortby("lat"))
    result = xs.trend(opened, season="month", n=1).sortby("lat", ascending=False)
    assert_allclose(result.slope.values.ravel(), slopes(da), rtol=2e-3)


def test_each_file_counts_months_from_its_own_origin():
    for year in range(3):
        times = ("time", STEPS[:12], {"units": f"months since {2001 + year}-01-01"})
        cube()[12 * year :][:12].assign_coords(time=times).to_netcdf(f"{year}.nc")
    assert_array_equal(xs.open_cube("?.nc").time, MONTHS)
    a, b = (xs.open_raster(f"{year}.nc") for year in range(2))
    for method in (None, "msr"):
        with pytest.raises(ValueError, match="dates differ"):
            a.surrogate.test(b, method, dims="time")


def test_files_in_other_units_are_refused():
    for i, units in enumerate(("K", "degC")):
        cube()[i::2].assign_attrs(units=units).to_netcdf(f"{i}.nc")
    with pytest.raises(ValueError, match="different units: 'K', 'degC'"):
        xs.open_cube("?.nc")


@pytest.mark.parametrize(
    "form",
    [
        "ndvi_%Y_%m_30m.tif",
        "ndvi_%Y%m%d0000_globe.tif",
        "v20230301_%Y-%m-%dT10:30:00Z_2000m.tif",
        "mean_%Y%m01_%Y%m28.tif",
        "MOD13A3.A%Y%j.h10v04.061.2020%j123456.hdf",
        "LC08_L2SP_042034_%Y%m%d_2020%m12_02_T1.tif",
    ],
)
def test_names_with_one_reading(form):
    assert_array_equal(dates_in(list(MONTHS.strftime(form))), MONTHS)


@pytest.mark.parametrize(
    ("names", "right"),
    [
        ([f"lai_{y}_v202303{y % 100:02}.tif" for y in YEARS], YEARS),
        ([f"snow_{y}-{y % 100 + 1:02}.tif" for y in YEARS[:10]], YEARS[:10]),
        (
            [f"{y % 100:02}-03-{y}.tif" for y in YEARS],
            pd.to_datetime([f"{y}-03-{y % 100}" for y in YEARS]),
        ),
    ],
)
def test_names_with_two_readings_are_refused_with_a_format_that_works(names, right):
    with pytest.raises(ValueError, match="date_format=") as refusal:
        dates_in(names)
    advice = literal_eval(re.search("date_format=('.*?')", str(refusal.value))[1])
    assert_array_equal(dates_in(names, advice), right)


def test_two_names_of_one_day_are_shown():
    with pytest.raises(ValueError, match=r"'b_20010203', 'c_20010203' have the same date"):
        dates_in(["a_20010101", "b_20010203", "c_20010203"])


def test_listed_dates_follow_the_numbers_in_names():
    rasters(names := [f"map_{k}.tif" for k in range(1, 13)])
    assert_array_equal(xs.open_cube("map_*.tif", dates=YEARS)[:, 0, 0], range(12))
    listed = ",".join(map(str, YEARS))
    assert "pattern in quotes" in output_of(
        f"trend {' '.join(sorted(names))} --dates {listed}", code=1
    )
    assert "2001 to 2012, 1 year apart" in output_of(f"trend map_*.tif --dates {listed} -n 1")


def test_listed_dates_that_contradict_the_names_are_refused():
    rasters(MONTHS[6:18].strftime("%m_%Y.tif"))
    with pytest.raises(ValueError, match="date_format='%m_%Y'"):
        xs.open_cube("*.tif", dates=MONTHS[6:18])
    assert_array_equal(xs.open_cube("*.tif", date_format="%m_%Y")[:, 0, 0], range(12))


def test_hours_are_paired_as_instants():
    hours = pd.date_range("2001", periods=36, freq="h", tz="UTC")
    da, values = cube(hours), np.random.default_rng(0).normal(size=36)
    paired = da.surrogate.test(pd.Series(values, hours.tz_convert("Asia/Tokyo")), n=1)
    assert paired.statistic[0, 0] == pytest.approx(np.corrcoef(values, da[:, 0, 0])[0, 1])
    with pytest.raises(ValueError, match="time zones differ"):
        da.surrogate.test(pd.Series(values, hours.tz_localize(None).tz_localize("Asia/Tokyo")))


def test_dates_in_folders_and_by_format():
    rasters([f"{year}/ndvi.tif" for year in YEARS])
    assert_array_equal(xs.open_cube("*/ndvi.tif").time, YEARS)
    rasters([f"{month:%b%y}.tif" for month in MONTHS[:9]])
    assert "2001-01-01 to 2001-09-01" in output_of("trend *.tif --date-format %b%y -n 1")


def test_grib_bands_have_dates():
    cube()[:12].rename(lat="y", lon="x").rio.write_crs(4326).rio.to_raster("stack.tif")
    tags = {f"BAND_{k}_IDS": f"REF_TIME={y}-01-01T00:00:00Z" for k, y in enumerate(YEARS, 1)}
    rasterio.shutil.copy("stack.tif", "cube.grib2", driver="GRIB", **tags)
    assert_array_equal(xs.open_cube("cube.grib2").time.dt.year, YEARS)


@pytest.mark.parametrize(
    "when",
    [
        {"date": MONTHS},
        {"Year": MONTHS.year, "Month": MONTHS.month},
        {"YR": MONTHS.year, "MON": MONTHS.strftime("%b")},
        {"time": MONTHS.strftime("%Y%m")},
        {"year": np.round(2001 + (STEPS + 0.5) / 12, 2)},
    ],
)
def test_an_index_table_keeps_its_own_dates(when):
    da = cube(MONTHS + pd.Timedelta(days=14))
    da.to_netcdf("cube.nc")
    pd.DataFrame(when | {"nino": da.values[:, 0, 0]})[::-1].to_csv("index.csv", index=False)
    for dates in ("", f"--dates {','.join(MONTHS.strftime('%Y-%m'))}"):
        output_of(f"test cube.nc index.csv --along time --given season -n 1 -o out.nc {dates}")
        assert xr.load_dataset("out.nc").statistic[0, 0] == pytest.approx(1)


def test_undeclared_nodata_in_an_index_is_named():
    index = pd.Series(np.random.default_rng(0).normal(size=36), MONTHS)
    index.iloc[-1] = -99.99
    with pytest.warns(xs.SurrogateWarning, match=r"-99\.99"):
        cube().surrogate.test(index, given="season", n=1)
