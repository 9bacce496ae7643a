"""Opening files: every way in which a raster can say that a cell is missing."""

import pickle
import re
from contextlib import nullcontext

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import ColorInterp

import xsurrogate as xs

#: A few permutations are the quickest way through a test; their p-values are not the subject.
pytestmark = pytest.mark.filterwarnings("ignore:permute ignores", "ignore:No q-value")

UTM = Affine(30, 0, 500_000, 0, -30, 4_000_000)
VALUES = np.random.default_rng(0).integers(1, 200, (20, 26))
GAP = np.random.default_rng(1).random(VALUES.shape) < 0.2
EXPECTED = np.where(GAP, np.nan, VALUES)


def write(path, bands, dtype, *, nodata=None, mask=None, palette=None, transform=UTM, **properties):
    count, height, width = np.shape(bands)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, "EPSG:32612", transform, dtype, nodata
    ) as raster:
        for name, value in properties.items():
            setattr(raster, name, value)
        if palette:
            raster.write_colormap(1, palette)
        raster.write(np.asarray(bands).astype(dtype))
        if mask is not None:
            raster.write_mask(mask)
    return path


def filled(nodata):
    return np.where(GAP, nodata, VALUES)


GREY_ALPHA = [ColorInterp.gray, ColorInterp.alpha]
NODATA = {
    "int16": {"bands": [filled(-9999)], "dtype": "int16", "nodata": -9999},
    "zero": {"bands": [filled(0)], "dtype": "uint8", "nodata": 0},
    "uint32": {"bands": [filled(2**32 - 1)], "dtype": "uint32", "nodata": 2**32 - 1},
    "float32": {"bands": [filled(-3.4e38)], "dtype": "float32", "nodata": -3.4e38},
    "nan": {"bands": [EXPECTED], "dtype": "float64", "nodata": np.nan},
    "nan but another tag": {"bands": [EXPECTED], "dtype": "float32", "nodata": 0},
    "infinite": {"bands": [filled(-np.inf)], "dtype": "float32"},
}
MASKS = {
    "mask band": {"bands": [filled(0)], "dtype": "uint8", "mask": ~GAP},
    "alpha": {"bands": [filled(0), 255 * ~GAP], "dtype": "uint8", "colorinterp": GREY_ALPHA},
}
TOP = np.arange(20)[:, None] < 10
MIXED = {
    "mask band and nodata": {
        "bands": [np.where(TOP, filled(255), VALUES)],
        "dtype": "uint8",
        "nodata": 255,
        "mask": TOP | ~GAP,
    },
    "float alpha": {"bands": [VALUES, ~GAP], "dtype": "float32", "colorinterp": GREY_ALPHA},
}
FILES = NODATA | MASKS | MIXED


@pytest.mark.parametrize("chunks", [None, (7, 9)])
@pytest.mark.parametrize("kind", FILES)
def test_missing_cells_become_nan(tmp_path, kind, chunks):
    da = xs.open_raster(write(tmp_path / "a.tif", **FILES[kind]), chunks=chunks)
    assert da.dims == ("y", "x")
    assert (da.chunks is None) == (chunks is None)
    assert (da.rio.transform(), da.rio.crs) == (UTM, "EPSG:32612")
    assert_array_equal(da, EXPECTED)


OPENERS = {
    "unmasked": rioxarray.open_rasterio,
    "masked": lambda path: rioxarray.open_rasterio(path, masked=True),
    "dataset": lambda path: xr.open_dataset(path, engine="rasterio").band_data,
}


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize("kind", NODATA)
def test_arrays_from_other_readers_work_as_they_are(tmp_path, kind, opener):
    da = OPENERS[opener](write(tmp_path / "a.tif", **NODATA[kind]))
    other = xs.open_raster(write(tmp_path / "b.tif", [VALUES**2], "int32"))
    r = np.corrcoef(VALUES[~GAP], VALUES[~GAP] ** 2)[0, 1]
    for first, second in [(da, other), (other, da)]:
        result = first.surrogate.test(second, "permute", n=3, rng=0)
        assert result.n_valid.item() == (~GAP).sum()
        assert result.statistic.item() == pytest.approx(r)
    assert_array_equal(da.surrogate.permute(1, rng=0).isnull()[0, 0], GAP)


@pytest.mark.parametrize("kind", MASKS)
def test_a_mask_that_the_reader_left_off_is_applied(tmp_path, kind):
    path = write(tmp_path / "a.tif", **MASKS[kind])
    assert_array_equal(OPENERS["unmasked"](path)[0].surrogate.permute(1).isnull()[0], GAP)
    assert_array_equal(OPENERS["masked"](path)[0].surrogate.permute(1).isnull()[0], GAP)


@pytest.mark.parametrize("opener", [xs.open_raster, *OPENERS.values()])
def test_a_palette_means_classes(tmp_path, opener):
    palette = {0: (0, 0, 0), 1: (255, 0, 0), 2: (0, 0, 255)}
    classes = opener(write(tmp_path / "a.tif", [VALUES % 3], "uint8", palette=palette))
    finer = xs.open_raster(
        write(tmp_path / "b.tif", [VALUES], "uint8", transform=UTM * Affine.scale(0.5))
    )
    with pytest.raises(ValueError, match="blend class codes"):
        finer.surrogate.test(classes, resampling="average")


def test_scale_and_offset_are_applied_band_by_band(tmp_path):
    path = write(
        tmp_path / "a.tif", [filled(0)] * 2, "int16", nodata=0, scales=[1e-3, -2], offsets=[1e6, 0]
    )
    assert_allclose(xs.open_raster(path), [1e6 + 1e-3 * EXPECTED, -2 * EXPECTED], rtol=1e-14)


def test_bands_are_chosen_by_number_or_description(tmp_path):
    labels = {"descriptions": ["rain", "heat"], "units": ["mm", "K"]}
    path = write(tmp_path / "a.tif", [VALUES, -VALUES], "int16", **labels)
    heat = xs.open_raster(path, "heat")
    assert heat.attrs == {"long_name": "heat", "units": "K"}
    xr.testing.assert_identical(heat, xs.open_raster(path, np.int64(2)))
    assert_array_equal(xs.open_raster(path, [2, "rain"]), [-VALUES, VALUES])
    for band in (0, 3, "snow", []):
        with pytest.raises(ValueError, match=r"no band .*'rain'"):
            xs.open_raster(path, band)


@pytest.mark.parametrize("chunks", ["auto", 8, -1, {"x": 5}, (1, 7, 9)])
def test_a_lazy_raster_can_be_sliced_and_pickled(tmp_path, chunks):
    lazy = xs.open_raster(write(tmp_path / "a.tif", **NODATA["int16"]), chunks=chunks)
    lazy = pickle.loads(pickle.dumps(lazy))
    for key in [np.s_[::-1, 3::2], np.s_[4, :], np.s_[[5, 1], 2:9]]:
        assert_array_equal(lazy[key], EXPECTED[key])


def test_a_rewritten_file_is_not_mistaken_for_the_old_one(tmp_path):
    old = xs.open_raster(write(tmp_path / "a.tif", [VALUES], "int16"), chunks="auto").persist()
    new = xs.open_raster(write(tmp_path / "a.tif", [VALUES + 1], "float32"), chunks="auto")
    assert_array_equal(new - old, 1)


def test_bad_files_get_a_message_that_names_the_cause(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.tif"):
        xs.open_raster(tmp_path / "absent.tif")
    (tmp_path / "text.tif").write_text("no raster")
    whole = write(tmp_path / "whole.tif", [VALUES], "float64")
    (tmp_path / "cut.tif").write_bytes(whole.read_bytes()[:2000])
    write(tmp_path / "complex.tif", [VALUES], "complex64")
    xr.Dataset(dict.fromkeys("ab", (("y", "x"), VALUES))).to_netcdf(tmp_path / "two.nc")
    causes = {
        "text.tif": "not a raster",
        "cut.tif": "cut short",
        "complex.tif": "complex",
        "two.nc": "several arrays",
    }
    for name, cause in causes.items():
        with pytest.raises(ValueError, match=cause):
            xs.open_raster(tmp_path / name)
    for chunks in ("big", 0, (0, 5), {"row": 3}, {"x": "big"}):
        with pytest.raises(ValueError, match="chunks="):
            xs.open_raster(whole, chunks=chunks)


def test_a_huge_file_is_refused_before_reading_but_opens_lazily(tmp_path):
    path = tmp_path / "huge.vrt"
    path.write_text(
        '<VRTDataset rasterXSize="1000000" rasterYSize="1000000">'
        '<VRTRasterBand dataType="Byte" band="1"/></VRTDataset>'
    )
    with pytest.raises(ValueError, match="chunks='auto'"):
        xs.open_raster(path)
    assert xs.open_raster(path, chunks=100_000).shape == (10**6, 10**6)


# Some of these samples were in fact enlarged, and each is tested against itself.
@pytest.mark.filterwarnings("ignore:Both maps were enlarged")
def test_reference_files_open_and_run_or_say_why_not(reference):
    listing = (reference / "README.md").read_text().split("## geotiff/")[1]
    counts = dict(re.findall(r"^\| `(\S+\.tif)` \|[^|]+\| (\d+) \|", listing, re.MULTILINE))
    assert set(counts) == {path.name for path in (reference / "geotiff").glob("*.tif")}
    refusals = {"alpha_uint16.tif": "constant", "southup_all_nodata.tif": "[Tt]oo few"}
    for name, count in counts.items():
        da = xs.open_raster(reference / "geotiff" / name, band=1)
        assert da.count() == int(count), name
        if name in refusals:
            with pytest.raises(ValueError, match=refusals[name]):
                da.surrogate.test(da, "permute", n=3)
        else:
            # The cells of a full disc grow towards its rim.
            uneven = name == "internal_mask_geostationary.tif"
            with pytest.warns(xs.SurrogateWarning, match="twofold") if uneven else nullcontext():
                result = da.surrogate.test(da, "permute", n=3, rng=0)
            assert (result.n_valid, result.statistic) == (int(count), pytest.approx(1)), name
