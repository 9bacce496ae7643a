"""What files and attributes say that numbers mean, read alike whether lazy or not."""

import struct
from dataclasses import replace

import netCDF4
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import xarray as xr
from affine import Affine
from scipy.ndimage import uniform_filter

import xsurrogate as xs
from tests.commands import invoke
from tests.scene import SHAPE, Scene, smooth
from xsurrogate._io.cubes import files_named
from xsurrogate._io.series import read_series
from xsurrogate._spatial.inputs import parse
from xsurrogate._spatial.subsample import sample_of

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")

SCENE = replace(Scene.known(), values=smooth(0))
COVER = replace(SCENE, values=np.array([10, 20, 40])[np.digitize(smooth(1), [-200, 200])])
NAMES = {10: "tree_cover", 20: "shrub", 40: "crop"}
OPENERS = {
    "read": xs.open_raster,
    "lazy": lambda path: xs.open_raster(path, chunks=7),
    "rioxarray": lambda path: rioxarray.open_rasterio(path)[0],
    "rioxarray, lazy": lambda path: rioxarray.open_rasterio(path, mask_and_scale=True, chunks=7)[0],
}
each_opener = pytest.mark.parametrize("opener", OPENERS.values(), ids=OPENERS)
each_chunking = pytest.mark.parametrize("chunks", [None, 7])


def values(da):
    return parse(da).values().values


def grid(data, **attrs):
    return SCENE.array().copy(data=data).assign_attrs(attrs)


def sidecar(path, band):
    text = f'<PAMDataset><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
    path.with_suffix(".tif.aux.xml").write_text(text)


def table(rows, kind="thematic", second=("2", "2")):
    field = '<FieldDefn index="{}"><Name>{}</Name><Type>{}</Type><Usage>{}</Usage></FieldDefn>'
    head = field.format(0, "Value", 0, 5) + field.format(1, "Other", *second)
    body = (f'<Row index="{i}"><F>{a}</F><F>{b}</F></Row>' for i, (a, b) in enumerate(rows))
    tag = "GDALRasterAttributeTable"
    return f'<{tag} tableType="{kind}">{head}{"".join(body)}</{tag}>'


def dbase(path):
    fields = b"".join(
        struct.pack("11sc4xB15x", *field) for field in ((b"Value", b"N", 4), (b"Name", b"C", 12))
    )
    rows = b"".join(f" {code:4}{name:12}".encode() for code, name in NAMES.items())
    head = struct.pack("<B3xIHH20x", 3, len(NAMES), 97, 17)
    path.with_suffix(".tif.vat.dbf").write_bytes(head + fields + b"\r" + rows)


CATEGORIES = "".join(f"<Category>{NAMES.get(code, '')}</Category>" for code in range(41))
LEGENDS = {
    "attribute table": lambda path: sidecar(path, table(NAMES.items())),
    "category names": lambda path: sidecar(path, f"<CategoryNames>{CATEGORIES}</CategoryNames>"),
    "ArcGIS": dbase,
}


@each_opener
@pytest.mark.parametrize("legend", LEGENDS.values(), ids=LEGENDS)
def test_a_legend_makes_classes_with_names(legend, opener, tmp_path):
    legend(path := COVER.geotiff(tmp_path / "a.tif"))
    one = parse(opener(path))
    assert (one.decoder.nominal, one.class_names) == (True, NAMES)
    assert not parse(opener(path) / 7).decoder.nominal


def test_a_table_within_an_imagine_file_is_read(tmp_path):
    sidecar(path := COVER.geotiff(tmp_path / "a.tif"), table(NAMES.items()))
    rasterio.shutil.copy(path, tmp_path / "a.img", "HFA")
    assert parse(xs.open_raster(tmp_path / "a.img")).class_names == NAMES


@each_opener
def test_a_histogram_makes_no_classes(opener, tmp_path):
    counted = zip(*np.unique(SCENE.stored, return_counts=True), strict=True)
    sidecar(path := SCENE.geotiff(tmp_path / "a.tif"), table(counted, second=("0", "1")))
    assert not parse(opener(path)).decoder.nominal


@each_opener
def test_a_palette_on_scaled_numbers_is_a_colour_ramp(opener, tmp_path):
    grid(COVER.values.astype("u1")).rio.to_raster(path := tmp_path / "a.tif")
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, {i: (i, 0, 0, 255) for i in range(256)})
        file.scales = [0.5]
    assert not parse(opener(path)).decoder.nominal
    np.testing.assert_allclose(values(opener(path)), COVER.values / 2)


@each_opener
@pytest.mark.parametrize("band", [0, 1])
@pytest.mark.parametrize(
    "tags",
    [{"valid_range": "-5000, 5000"}, {"valid_max": "5000"}, {"flag_values": "{9000,9001}"}],
)
def test_tags_say_what_is_missing(tags, band, opener, tmp_path):
    coded = replace(SCENE, values=np.where(COVER.values == 10, 9000, SCENE.values))
    with rasterio.open(path := coded.geotiff(tmp_path / "a.tif"), "r+") as file:
        file.update_tags(band, **tags)
        file.scales = [0.1]
    wanted = np.where(COVER.values == 10, np.nan, SCENE.values / 10)
    np.testing.assert_allclose(values(opener(path)), wanted, rtol=1e-6)


@each_chunking
def test_an_enum_holds_classes(chunks, tmp_path):
    with netCDF4.Dataset(path := tmp_path / "a.nc", "w") as file:
        dims = [file.createDimension(*one) for one in zip("yx", SHAPE, strict=True)]
        kind = file.createEnumType("u1", "kind", {v: k for k, v in NAMES.items()} | {"none": 255})
        file.createVariable("cover", kind, dims, fill_value=255)[:] = COVER.values.astype("u1")
    with xr.open_dataset(path, chunks=chunks) as plain:
        for da in (plain.cover, (own := xs.open_raster(path, chunks=chunks)).where(own > 10)):
            assert parse(da).decoder.nominal
            assert parse(da).class_names[20] == "shrub"


def test_bit_flags_are_classes_named_by_their_bits():
    flags = {"flag_masks": [1, 2, 4], "flag_meanings": "cloud snow water"}
    one = parse(grid(np.array([0, 2, 5])[COVER.values // 20], **flags))
    assert (one.decoder.nominal, one.class_names) == (
        True,
        {0: "none", 2: "snow", 5: "cloud+water"},
    )
    assert not parse(grid(COVER.values / 7, **flags)).decoder.nominal


def test_long_codes_stay_apart_or_are_refused():
    fine = Scene(
        np.kron(COVER.values, np.ones((2, 2))), SCENE.transform * Affine.scale(0.5), SCENE.crs
    )
    first, long = grid(COVER.values + 41 * 10**10), fine.array() + 41 * 10**10
    result = xs.compare(first, long, categorical=True, resampling="mode")
    assert (result.score.item(), result.sizes["class"]) == (1, 3)
    with pytest.raises(ValueError, match="16 digits"):
        xs.association_test(SCENE.array(), grid(COVER.values + 2**60), categorical="other", n=9)


@each_chunking
def test_a_fill_value_that_was_scaled_with_the_data_is_left_out(chunks):
    counts = grid(np.where(COVER.values == 10, 0, SCENE.values + 3000).astype("u2"), nodata=0)
    scaled = (1e-4 * (counts.chunk(chunks) if chunks else counts) - 0.1).assign_attrs(nodata=0)
    with pytest.warns(xs.SurrogateWarning, match=r"scaled without masking it.*da\.where"):
        np.testing.assert_array_equal(np.isnan(values(scaled)), COVER.values == 10)
    masked = (1e-4 * counts.where(counts != 0) - 0.1).assign_attrs(nodata=0)
    np.testing.assert_array_equal(np.isnan(values(masked)), COVER.values == 10)
    assert not np.isnan(values(scaled.clip(0.17).assign_attrs(nodata=0))).any()


@each_chunking
def test_a_valid_range_goes_stale_in_place_too(chunks, tmp_path):
    grid(274 + SCENE.values / 100, valid_min=0.0).to_netcdf(path := tmp_path / "a.nc")
    own = xs.open_raster(path, chunks=chunks)
    own -= 273.15
    assert not np.isnan(values(own)).any()
    with xr.open_dataset(path, chunks=chunks, decode_coords="all") as file:
        kelvin = file["map"]
        kelvin -= 273.15
        with pytest.warns(xs.SurrogateWarning, match="all are used as data"):
            assert not np.isnan(values(kelvin)).any()
        kelvin.to_netcdf(tmp_path / "b.nc")
    with pytest.warns(xs.SurrogateWarning, match="% of its cells are left out"):
        xs.open_raster(tmp_path / "b.nc", chunks=chunks)


STEPS = {
    "shifted": lambda raw: raw * 0.02 - 273.15,
    "masked": lambda raw: (raw * 0.02).where((raw.x < raw.x[6]) & (raw.y > raw.y[6])),
    "compared": lambda raw: (raw > 14_000).astype(float),
    "in place": lambda raw: raw.copy().__imul__(0.02),
}


@each_chunking
@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_a_scale_is_not_applied_twice(step, chunks, tmp_path):
    path = replace(SCENE, values=SCENE.values + 14_000).geotiff(tmp_path / "a.tif")
    with rasterio.open(path, "r+") as file:
        file.scales = [0.02]
    raw = rioxarray.open_rasterio(path, masked=True, chunks=chunks)[0]
    da = step(raw).assign_attrs(raw.attrs)
    np.testing.assert_array_equal(values(da), da)
    means = raw.coarsen(y=2, x=2).mean().assign_attrs(raw.attrs)
    np.testing.assert_allclose(values(means), 0.02 * means, rtol=1e-6)
    with pytest.warns(xs.SurrogateWarning, match="They are not applied now"):
        np.testing.assert_array_equal(values(np.sqrt(raw).assign_attrs(raw.attrs)), np.sqrt(raw))


@pytest.mark.parametrize("shape", [(40, 50), (2100, 2100), (70, 300, 300)])
def test_the_sample_does_not_depend_on_chunks(shape):
    da = xr.DataArray(np.arange(np.prod(shape), dtype="f4").reshape(shape))
    np.testing.assert_array_equal(sample_of(da.chunk(299).data), sample_of(da.variable))


@pytest.mark.filterwarnings("ignore:Scales differ")
def test_bands_keep_their_own_scales_and_descriptions(tmp_path):
    stack = xr.concat([grid(SCENE.stored)] * 2, "band")
    stack.rio.to_raster(path := tmp_path / "a.tif")
    with rasterio.open(path, "r+") as file:
        file.scales, file.descriptions = [2, 0.5], ["npp", "rain"]
    own, raw = xs.open_raster(path), rioxarray.open_rasterio(path)
    assert own.band_name.values.tolist() == ["npp", "rain"]
    for da in (own, raw):
        np.testing.assert_array_equal(values(da), [2 * SCENE.values, SCENE.values / 2])
        np.testing.assert_array_equal(values(da.sel(band=2)), SCENE.values / 2)


def test_many_bands_are_read_together(tmp_path):
    bands = xr.concat([grid(SCENE.values + i) for i in range(150)], "band")
    bands.rio.to_raster(tmp_path / "a.tif")
    lazy = xs.open_raster(tmp_path / "a.tif", chunks="auto")
    assert lazy.data.npartitions == 1
    np.testing.assert_array_equal(lazy, bands)


def test_unsigned_bytes_pint_quantities_and_durations_are_numbers():
    wanted = np.where(COVER.values == 10, np.nan, 5 * COVER.values)
    signed = np.nan_to_num(wanted, nan=255).astype("u1").astype("i1")
    np.testing.assert_array_equal(values(grid(signed, _Unsigned="true", _FillValue=-1)), wanted)
    units = pytest.importorskip("pint").UnitRegistry()
    for data, unit in ((wanted * units.metre, "m"), (wanted.astype("m8[D]"), "days")):
        assert parse(grid(data)).units == unit
        np.testing.assert_array_equal(values(grid(data)), wanted)


@each_chunking
def test_gdals_nodata_in_zarr_3_is_missing(chunks, tmp_path):
    da = grid(np.where(COVER.values == 10, -1, COVER.values), COLOR_INTERPRETATION="Gray")
    da.to_dataset().to_zarr(path := tmp_path / "a.zarr", encoding={"map": {"fill_value": -1}})
    for opened in (xs.open_raster(path, chunks=chunks), xr.open_zarr(path)["map"]):
        np.testing.assert_array_equal(np.isnan(values(opened)), COVER.values == 10)


@pytest.mark.parametrize("method", ["pyramid", "prewhiten", "cosine_flip"])
@pytest.mark.parametrize(("size", "height", "dtype"), [(7, 1, "f8"), (5, 100, "f8"), (9, 1, "f8")])
def test_what_a_running_mean_leaves_of_zeros_is_constant(method, size, height, dtype):
    patches = (np.sin(smooth(seed, (64, 128))) * (np.arange(128) < 20) * height for seed in (1, 2))
    x, y = (
        xr.DataArray(uniform_filter(one.astype(dtype), size), dims=("y", "x")) for one in patches
    )
    assert (x[:, 32:] != 0).any()
    status = xs.association_test(x, y, method, window=32, n=19, rng=0).status
    assert (status == 0).values.tolist() == [[True, False, False, False]] * 2


@pytest.mark.parametrize("scale", [1e-12, 1e-17, 3e-30])
def test_small_quantities_are_not_taken_for_rounding(scale):
    for one in (SCENE.values, COVER.values, np.sqrt(SCENE.values + 5000)):
        result = xs.association_test(grid(scale * one), grid(one), "pyramid", n=19)
        assert result.statistic == pytest.approx(1)


@each_chunking
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_read_that_fails_names_the_file(name, chunks, tmp_path):
    noise, path = grid(np.random.default_rng(0).random(SHAPE)).to_dataset(), tmp_path / name
    if name == "a.nc":
        noise.to_netcdf(path, encoding={"map": {"fletcher32": True}})
        path.write_bytes(path.read_bytes().replace(noise["map"].values[5].tobytes(), bytes(256)))
    else:
        noise.to_zarr(path)
        (path / "map/c/0/0").write_bytes(b"spoilt")
    with pytest.raises(ValueError, match=rf"{name}.* is damaged"):
        xs.open_raster(path, chunks=chunks).compute()


@each_chunking
def test_a_large_mosaic_that_lacks_a_tile_names_it(chunks, tmp_path):
    replace(SCENE, values=np.ones((800, 800))).geotiff(tmp_path / "here.tif")
    box = 'xOff="0" xSize="800" ySize="800" yOff='
    sources = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>'
        '<SourceProperties RasterXSize="800" RasterYSize="800" DataType="Int16"/>'
        f'<SrcRect {box}"0"/><DstRect {box}"{800 * i}"/></SimpleSource>'
        for i, name in enumerate(("here.tif", "gone.tif"))
    )
    band = f'<VRTRasterBand dataType="Int16" band="1">{sources}</VRTRasterBand>'
    path = tmp_path / "a.vrt"
    path.write_text(f'<VRTDataset rasterXSize="800" rasterYSize="1600">{band}</VRTDataset>')
    with pytest.raises(ValueError, match=r"gone\.tif"):
        xs.open_raster(path, chunks=chunks and "auto").compute()
    with pytest.warns(xs.SurrogateWarning, match=r"lacks .*gone\.tif"):
        parse(rioxarray.open_rasterio(path, chunks="auto"))


def test_a_pattern_may_lie_in_a_folder_with_brackets(tmp_path):
    (folder := tmp_path / "d [v2]").mkdir()
    (folder / "a_1.tif").touch()
    assert files_named([f"{folder}/a_*.tif"]) == [str(folder / "a_1.tif")]


def index(tmp_path, dates):
    rows = (f"{date};{i}.5;{'checked' * (i % 2)}" for i, date in enumerate(dates))
    (path := tmp_path / "index.csv").write_text("\n".join(["date;nino;remarks", *rows]))
    return read_series(str(path), "time", None, x="x", sep=None, encoding=None)


@pytest.mark.parametrize("form", ["1 {} 2001", "01-{}-2001", "{} 1, 2001", "{} 2001"])
def test_an_index_may_have_remarks_and_name_its_months(form, tmp_path):
    series = index(tmp_path, map(form.format, ("Jan", "February", "MAR")))
    assert series.time.dt.strftime("%F").values.tolist() == [f"2001-0{m}-01" for m in (1, 2, 3)]
    assert series.values.tolist() == [0.5, 1.5, 2.5]


def test_unclear_dates_and_workbooks_are_named(tmp_path):
    with pytest.raises(ValueError, match="the day or the month may come first"):
        index(tmp_path, ["01/02/2001", "01/03/2001"])
    with pytest.raises(ValueError, match="Excel's serial numbers"):
        index(tmp_path, [36892, 36923])
    (book := tmp_path / "plots.xlsx").write_bytes(b"PK\x03\x04")
    words = ["test", str(book), str(SCENE.geotiff(tmp_path / "a.tif")), "--column=height"]
    assert "is a workbook" in invoke(*words).output


def test_zeros_after_masking_and_arithmetic_are_kept_or_warned_of():
    counts = grid(np.where(COVER.values == 10, 0, SCENE.values // 10 + 500).astype("u2"))
    masked, fill = counts.where(counts != 0), {"_FillValue": np.uint16(0)}
    with pytest.warns(xs.SurrogateWarning, match="so it is used as data"):
        np.testing.assert_array_equal(values((masked - 500).assign_attrs(fill)), masked - 500)
    with pytest.warns(xs.SurrogateWarning, match="so it is used as data"):
        assert not np.isnan(values(((counts > 500) * 1).assign_attrs(nodata=0))).any()
    with pytest.warns(xs.SurrogateWarning, match="may be left over"):
        parse(abs(masked - 500).assign_attrs(fill))
    clipped = counts.where(counts.x > counts.x[3]).assign_attrs(fill)
    np.testing.assert_array_equal(values(clipped), masked.where(counts.x > counts.x[3]))


def test_a_valid_range_does_not_cut_a_difference():
    change = grid(SCENE.values // 250, valid_range=[0, 366])
    with pytest.warns(xs.SurrogateWarning, match="all are used as data"):
        np.testing.assert_array_equal(values(change), change)
    assert np.isnan(values(change.clip(-1))).sum() == (change < 0).sum()


def test_a_percentage_of_unpacked_counts_is_not_scaled_again():
    packing = {"scale_factor": 1e-4, "AREA_OR_POINT": "Area"}
    percent = grid(((SCENE.values + 4000) * 1e-4).astype("f4") * 100, **packing)
    np.testing.assert_array_equal(values(percent), percent)
    root = grid(np.sqrt(SCENE.values + 4000), **packing)
    with pytest.warns(xs.SurrogateWarning, match="They are not applied now"):
        np.testing.assert_array_equal(values(root), root)


@pytest.mark.filterwarnings("ignore:Scales differ")
def test_bands_are_paired_by_their_descriptions(tmp_path):
    layers = {"red": grid(SCENE.stored), "nir": grid(smooth(1).astype("i2"))}
    for name, order in (("a.tif", ["red", "nir"]), ("b.tif", ["nir", "red"])):
        xr.concat([*map(layers.get, order)], "band").rio.to_raster(tmp_path / name)
        with rasterio.open(tmp_path / name, "r+") as file:
            file.scales, file.descriptions = [2, 0.5], order
    a, b = (xs.open_raster(tmp_path / name) for name in ("a.tif", "b.tif"))
    np.testing.assert_allclose(xs.association_test(a, b, "pyramid", n=99).statistic, 1)
    with pytest.raises(ValueError, match="its bands have other labels"):
        parse(rioxarray.open_rasterio(tmp_path / "a.tif").assign_coords(band=[665, 842]))


@each_chunking
def test_a_raw_file_that_is_cut_short_is_not_read_as_zeros(chunks, tmp_path):
    rasterio.shutil.copy(SCENE.geotiff(tmp_path / "a.tif"), path := tmp_path / "a.bil", "EHdr")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(ValueError, match=r"a\.bil is damaged"):
        xs.open_raster(path, chunks=chunks).compute()
