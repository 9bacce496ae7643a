"""Files at a URL open as they do from a disk. Every server is the tests' own, on loopback."""

import pickle
import shutil
import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import rioxarray  # noqa: F401
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsurrogate as xs
from tests.commands import invoke
from xsurrogate._io import versions
from xsurrogate._io.cf import Store
from xsurrogate._io.sidecars import missed_sidecars
from xsurrogate._spatial import remote
from xsurrogate._spatial.source import open_dataset
from xsurrogate._spatial.urls import unsigned

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore::UserWarning:zarr")
TOKEN = "token=MADE%2FUPSECRET"


def cube(steps=3, side=16, seed=0):
    values = 280 + np.random.default_rng(seed).standard_normal((steps, side, side), "f4")
    values[:, 0, :3] = np.nan
    coords = {
        "time": pd.date_range("2000", periods=steps, freq="MS"),
        "y": 4e6 - 10 * (np.arange(side) + 0.5),
        "x": 5e5 + 10 * (np.arange(side) + 0.5),
    }
    return xr.DataArray(values, coords, ("time", "y", "x"), "v").rio.write_crs(32633)


def netcdf(encoding=(), **options):
    own = {"grid_mapping": "spatial_ref", **dict(encoding)}
    return lambda path: cube().to_netcdf(path, encoding={"v": own}, **options)


def classes(path):
    flags = {"flag_values": np.int8([0, 1]), "flag_meanings": "land water"}
    (cube() > 280).astype("i1").assign_attrs(flags).to_netcdf(path)


def zipped(path):
    cube().to_zarr(folder := path.with_suffix(""))
    shutil.make_archive(folder, "zip", folder)


def by_gdal(driver, **options):
    def write(path):
        cube()[0].fillna(-9).rio.write_nodata(-9).rio.to_raster(tile := path.with_name("tile.tif"))
        rasterio.shutil.copy(tile, path, driver=driver, **options)

    return write


def with_sidecar(path):
    cube()[0].fillna(-9).rio.to_raster(path)
    band = '<PAMRasterBand band="1"><NoDataValue>-9</NoDataValue></PAMRasterBand>'
    path.with_suffix(".tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")


FILES = {
    "missing.nc": netcdf({"missing_value": 0, "_FillValue": None}),
    "packed.nc": netcdf({"dtype": "i2", "scale_factor": 0.1, "_FillValue": -1, "zlib": True}),
    "group.nc": netcdf(group="land/cover"),
    "classic.nc": netcdf(format="NETCDF3_64BIT"),
    "zstd.nc": netcdf({"compression": "zstd"}),
    "no suffix": netcdf(),
    "classes.nc": classes,
    "two.zarr": lambda path: cube().to_zarr(path, zarr_format=2),
    "three.zarr": lambda path: cube().to_zarr(path, zarr_format=3),
    "shards.zarr": lambda path: cube().to_zarr(
        path, encoding={"v": {"chunks": (1, 8, 8), "shards": (3, 16, 16)}}
    ),
    "one.zarr.zip": zipped,
    "gdal.zarr": by_gdal("Zarr", FORMAT="ZARR_V3"),
    "mosaic.vrt": by_gdal("VRT"),
    "raw.img": by_gdal("ENVI"),
    "with sidecar.tif": with_sidecar,
}


@pytest.fixture(params=["web", "bucket"])
def published(request, tmp_path):
    """A function that puts the files of `tmp_path` on a server, and returns their folder's URL."""
    if request.param == "web":
        return lambda: request.getfixturevalue("site").url
    bucket = request.getfixturevalue("bucket")
    return lambda: bucket.fill(tmp_path) or bucket.url


@pytest.mark.parametrize("name", FILES)
def test_a_file_opens_as_from_a_disk(name, tmp_path, published):
    FILES[name](tmp_path / name)
    # Older versions of GDAL write Zarr stores that xarray cannot read.
    needs_gdal = name == "gdal.zarr" and Store.named(str(tmp_path / name)) is None
    if (url := f"{published()}/{name}").startswith("http") and needs_gdal:
        with pytest.raises(ValueError, match="only GDAL reads"):
            xs.open_raster(url)
        return
    local, lazy = xs.open_raster(tmp_path / name), xs.open_raster(url, chunks=8)
    assert local.isnull().any() or name == "classes.nc"
    xr.testing.assert_identical(pickle.loads(pickle.dumps(lazy)).compute(), local)


def test_patterns_tables_and_zones_open_as_from_a_disk(tmp_path, published):
    maps = cube(12)
    for step in maps:
        step.rio.to_raster(tmp_path / f"v_{step.time.dt.strftime('%Y-%m-%d').item()}.tif")
    zones = geopandas.GeoSeries([shapely.box(5e5, 4e6 - 80, 5e5 + 90, 4e6)], crs=32633)
    zones.to_file(tmp_path / "zones.shp")
    index = pd.DataFrame({"date": maps.time, "rain": maps[:, 5, 5]})
    index.to_csv(tmp_path / "index.csv", index=False)
    pd.DataFrame({"x": [1, 2, 3], "y": [4, 6, 5], "é": [7, 8, 9]}).to_csv(tmp_path / "plots.csv")
    url = published()
    xr.testing.assert_identical(*(xs.read_points(f"{at}/plots.csv") for at in (url, tmp_path)))
    local, far = (
        invoke("regress", f"{at}/v_*.tif", f"{at}/index.csv", "--along", "time", "--seed", 0,
            "--zones", f"{at}/zones.shp")
        for at in (tmp_path, url)
    )  # fmt: skip
    assert (far.exit_code, far.output) == (0, local.output)


def test_a_variable_is_named_within_a_url(tmp_path, published):
    maps = xr.Dataset({"a": cube(), "b": cube(seed=1)})
    maps.to_netcdf(tmp_path / "two.nc")
    maps.to_zarr(tmp_path / "two.zarr")
    url = published()
    with pytest.raises(ValueError, match=f"Open one as netcdf:{url}/two.nc:a "):
        xs.open_raster(f"{url}/two.nc")
    for name in (f"netcdf:{url}/two.nc:b", f'NETCDF:"{url}/two.nc":b', f"{url}/two.zarr/b"):
        np.testing.assert_array_equal(xs.open_raster(name), maps.b)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr", "a.tif", "a.csv"])
def test_a_missing_file_is_called_so(name, published):
    with pytest.raises((FileNotFoundError, ValueError), match=f"No such file: .*{name}"):
        (xs.read_points if name == "a.csv" else xs.open_raster)(f"{published()}/{name}")


def write_chunked(path, maps):
    if path.suffix == ".tif":
        maps[0].rio.to_raster(path, tiled=True, blockxsize=128, blockysize=128)
    elif path.suffix == ".nc":
        maps.to_netcdf(path, encoding={"v": {"chunksizes": (len(maps), 128, 128)}})
    else:
        maps.to_zarr(path, encoding={"v": {"chunks": (len(maps), 128, 128), "compressors": None}})


@pytest.mark.parametrize("name", ["a.tif", "a.nc", "a.zarr"])
def test_only_the_chunks_needed_are_fetched_and_each_about_once(name, site):
    write_chunked(site.folder / name, cube(4, 768))
    lazy = xs.open_raster(f"{site.url}/{name}", chunks="auto")
    lazy[..., :200, :200].compute()
    assert site.sent().total() < 0.2 * lazy.nbytes
    xs.open_raster(f"{site.url}/{name}", chunks="auto").compute()
    assert 0.8 * lazy.nbytes < site.sent().total() < 1.2 * lazy.nbytes


@pytest.mark.parametrize("name", ["a.tif", "a.nc", "a.zarr"])
def test_a_busy_server_is_tried_again_and_a_dead_one_is_no_gap(name, site, monkeypatch):
    for module in ("_spatial.remote", "_spatial.servers", "_io.bands"):
        monkeypatch.setattr(f"xsurrogate.{module}.RETRY_SECONDS", 0.001)
    write_chunked(site.folder / name, cube(2, 384))
    site.behave(busy=3)
    far = xs.open_raster(f"{site.url}/{name}", chunks=128)
    with xs.set_options(progress=False):
        corner = far[..., :256, :].compute(scheduler="sync")
    xr.testing.assert_identical(corner, xs.open_raster(site.folder / name)[..., :256, :])
    site.behave(busy=1)
    with pytest.raises((ConnectionError, ValueError), match=r"Cannot reach|server fails"):
        far.compute()


@pytest.mark.parametrize("name", ["a.tif", "a.nc"])
def test_a_file_that_is_replaced_is_never_mixed_with_its_old_self(name, tmp_path, published):
    write_chunked(tmp_path / name, cube(2, 256))
    old = xs.open_raster(url := f"{published()}/{name}", chunks=128)
    xs.open_raster(url)
    write_chunked(tmp_path / name, cube(2, 200, seed=1))
    published()
    versions._trusted_until.clear()
    with pytest.raises(ValueError, match="has changed since it was opened"):
        old.compute()
    xr.testing.assert_identical(xs.open_raster(url), xs.open_raster(tmp_path / name))


def test_hdf5_neither_locks_up_while_garbage_is_collected_nor_crashes_at_the_end(site):
    write_chunked(site.folder / "a.nc", cube(1, 256))
    program = f"""if True:
        import gc, xsurrogate as xs
        for threshold in (700, 5, 20):
            gc.set_threshold(threshold, 1, 10**6)
            print(xs.open_raster("{site.url}/a.nc", chunks=128).count().values)
        # A file that is still open when Python ends.
        import ctypes, xsurrogate._io.remote_netcdf as remote
        kept = xs.open_raster("{site.url}/a.nc", chunks=128)
        kept.compute()
        for file in remote._open_files.values():
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(file))"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert (done.stdout.split(), done.stderr, done.returncode) == ([b"65533"] * 3, b"", 0)


@pytest.mark.parametrize("name", ["a.tif#b.tif", "a?b.tif", "a::b.nc", "a [1]+%20é.nc"])
def test_any_name_in_a_bucket_is_that_of_its_own_object(name, bucket):
    xs.save(cube()[1], f"{bucket.url}/a.tif")
    xs.save(cube()[0], f"{bucket.url}/{name}".replace("s3:", "s3a:"))
    assert name in bucket.names()
    np.testing.assert_array_equal(xs.open_raster(f"{bucket.url}/{name}", chunks=8), cube()[0])


@pytest.mark.parametrize("sidecar", ["a.tif.aux.xml", "a.tif.msk"])
def test_a_sidecar_is_never_passed_over_in_silence(sidecar, site):
    with_sidecar(path := site.folder / "a.tif")
    if sidecar.endswith(".msk"):
        (site.folder / "a.tif.aux.xml").unlink()
        with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as file:
            file.write_mask(file.read(1) != -9)
    site.behave(dropped=sidecar)
    assert xs.open_raster(f"{site.url}/a.tif").isnull().sum() == 3
    with pytest.raises(ValueError, match=f"cannot read .*{sidecar}"):
        xs.open_raster(f"{site.url}/a.tif?{TOKEN}")


NOTES = {
    "nodata": '<PAMRasterBand band="1"><NoDataValue>-9</NoDataValue></PAMRasterBand>',
    "scale": '<PAMRasterBand band="1"><Offset>0</Offset><Scale>2</Scale></PAMRasterBand>',
    "place": "<GeoTransform>10, 2, 0, 50, 0, -2</GeoTransform>",
    "CRS": "<SRS>EPSG:3035</SRS>",
    "classes": '<PAMRasterBand band="1"><CategoryNames><Category>a</Category></CategoryNames>'
    "</PAMRasterBand>",
}


@pytest.mark.parametrize("said", NOTES)
def test_notes_that_a_bucket_lists_count_as_read_only_if_they_took_effect(said, bucket, tmp_path):
    cube()[0].fillna(-9).astype("i2").rio.to_raster(tmp_path / "a.tif")
    (notes := tmp_path / "a.tif.aux.xml").write_text("<PAMDataset/>")
    bucket.fill(tmp_path)
    with open_dataset(url := f"{bucket.url}/a.tif") as dataset:
        assert any(name.endswith(".aux.xml") for name in dataset.files)
        assert missed_sidecars(dataset) == []
        # This is how it stands after GDAL has failed to fetch them.
        notes.write_text(f"<PAMDataset>{NOTES[said]}</PAMDataset>")
        bucket.fill(tmp_path)
        assert [one.name for one in missed_sidecars(dataset)] == [notes.name]
    xr.testing.assert_equal(xs.open_raster(url), xs.open_raster(tmp_path / "a.tif"))


def test_a_coordinate_that_is_withheld_is_not_left_out(site):
    cube().to_zarr(site.folder / "a.zarr")
    site.behave(withheld="a.zarr/x/zarr.json")
    with pytest.raises(ValueError, match=r"x/zarr\.json is refused"):
        xs.open_raster(f"{site.url}/a.zarr")


def test_a_file_that_comes_later_is_found(tmp_path, published):
    cube()[0].rio.to_raster(tmp_path / "a.tif")
    xs.open_raster(f"{published()}/a.tif")
    cube()[1].rio.to_raster(tmp_path / "b.tif")
    np.testing.assert_array_equal(xs.open_raster(f"{published()}/b.tif"), cube()[1])


def test_a_plain_server_serves_too(site):
    cube().to_zarr(site.folder / "listed.zarr")
    cube().to_zarr(site.folder / "bare.zarr", consolidated=False)
    cube().to_netcdf(site.folder / "a.nc")
    site.behave(no_lists=True, no_ranges=True, no_etags=True)
    for name in ("listed.zarr", "a.nc"):
        lazy = xs.open_cube(f"{site.url}/{name}")
        xr.testing.assert_identical(lazy.compute(), xs.open_cube(site.folder / name).compute())
        with pytest.raises(ValueError, match="ETags"):
            lazy[0].surrogate.compare(lazy[1], checkpoint=site.folder / "run")
    with pytest.raises(ValueError, match="does not list its arrays"):
        xs.open_cube(f"{site.url}/bare.zarr")


@pytest.mark.parametrize("name", ["a.tif", "a.nc", "a.zarr"])
def test_no_token_reaches_a_result_a_checkpoint_or_a_message(name, site):
    write_chunked(site.folder / name, cube(1, 128))
    site.behave(token=TOKEN, no_lists=True)
    url, written = f"{site.url}/{name}".replace("://", "://me:MADEUPWORD@"), site.folder / "out"
    written.mkdir()
    options = ["--window", 32, "--checkpoint", written / "run", "-o", written / "r.nc"]
    # A URL that is signed anew is the same input.
    said = [invoke("compare", *[f"{url}?{TOKEN}&sig=MADEUPSIG{i}"] * 2, *options) for i in (1, 2)]
    assert [one.exit_code for one in said] == [0, 0], said[1].output
    said.append(invoke("compare", *[f"{url}?token=MADEUPWRONG"] * 2))
    assert "refused" in said[2].output
    lazy = xs.open_raster(f"{url}?{TOKEN}", chunks="auto")
    texts = [one.output for one in said] + [
        repr(lazy),
        repr(lazy.encoding),
        repr({**lazy.data.dask}),
    ]
    texts += [file.read_text("latin-1") for file in written.rglob("*") if file.is_file()]
    assert not [text for text in texts if "MADE" in text]


def test_a_query_that_picks_the_data_is_part_of_its_identity():
    assert unsigned("https://h/get?id=1&X-Amz-Signature=a") == unsigned("https://h/get?id=1&sig=b")
    assert unsigned("https://h/get?id=1") != unsigned("https://h/get?id=2")


@given(
    st.text("ab-_.", min_size=1).filter(lambda name: name.strip(".")),
    st.text("abc=&/%", min_size=1),
)
def test_a_url_keeps_its_query_and_never_shows_it(name, query):
    path = remote.located(f"https://me:word@host/folder?Q{query}") / name
    assert path.url == f"https://me:word@host/folder/{name}?Q{query}"
    assert (str(path), path.name) == (f"https://host/folder/{name}", name)
    assert "Q" not in repr(path)


def test_without_the_extra_a_url_gets_the_advice_and_a_geotiff_still_opens(site, monkeypatch):
    cube()[0].rio.to_raster(site.folder / "a.tif")
    cube().to_netcdf(site.folder / "a.nc")
    shutil.copy(site.folder / "a.nc", site.folder / "unnamed")
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    np.testing.assert_array_equal(xs.open_raster(f"{site.url}/a.tif", chunks=8), cube()[0])
    for name in ("a.nc", "unnamed", "a.zarr", "*.tif"):
        with pytest.raises(ValueError, match="extra 'remote'"):
            xs.open_cube(f"{site.url}/{name}")
    with pytest.raises(ValueError, match="extra 'remote'"):
        xs.read_points(f"{site.url}/a.csv")


def test_the_settings_of_gdal_serve_fsspec_too(bucket, tmp_path, monkeypatch, s3_server):
    cube().to_netcdf(tmp_path / "a.nc")
    bucket.fill(tmp_path)
    monkeypatch.setenv("AWS_S3_ENDPOINT", s3_server.removeprefix("http://"))
    monkeypatch.setenv("AWS_HTTPS", "NO")
    monkeypatch.delenv("AWS_ENDPOINT_URL")
    assert remote.fsspec_options("s3")["endpoint_url"] == s3_server
    assert xs.open_cube(f"{bucket.url}/a.nc".replace("s3://", "/vsis3/")).sizes["time"] == 3
