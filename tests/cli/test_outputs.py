"""No command loses a file, and its advice can be typed as it stands."""

import json
import shlex
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import rasterio.shutil
import rioxarray  # noqa: F401
import xarray as xr

import xsurrogate as xs
from tests.commands import output_of
from tests.maps import noise
from xsurrogate._cli import main
from xsurrogate._cli.advice import with_flags

QUICK = "--method permute -n 3 --seed"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, name in enumerate("ab"):
        noise((48, 48), seed).rio.write_crs(32612).rio.to_raster(f"{name}.tif")
    rows = [f"{i % 9},{i // 9},{np.sin(i)},{np.cos(i)}" for i in range(81)]
    Path("t.csv").write_text("\n".join(["x,y,u,v", *rows]))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@contextmanager
def files_up_to(size):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    "command",
    [
        "generate a.tif -o out.tif",
        "generate a.tif -o out.nc",
        "generate a.tif -o out.zarr",
        "generate t.csv u -o out.csv",
        "test a.tif b.tif --window 8 -o out.tif",
        "test t.csv u v --plot out.png",
    ],
)
def test_a_full_disk_leaves_the_earlier_file(command, capfd):
    name = command.split()[-1]
    output_of(f"{command} {QUICK} 1")
    before = contents()
    size = max(len(content) for path, content in before.items() if path.parts[0] == name)
    for limit in (size // 2, size - 600, size - 1):
        with files_up_to(limit):
            message = output_of(f"{command} {QUICK} 1", code=1)
        assert f"Cannot write {name}: File too large" in message
        assert contents() == before


def test_an_output_larger_than_the_disk_is_refused(monkeypatch):
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    for name in ("out.nc", "out.tif", "out.zarr"):
        assert f"{name}: it would hold" in output_of(f"generate a.tif -o {name} {QUICK} 1", code=1)


def test_the_tiles_of_a_mosaic_of_mosaics_are_inputs():
    rasterio.shutil.copy("b.tif", "inner.vrt", driver="VRT")
    Path("outer.vrt").write_text(Path("inner.vrt").read_text().replace("b.tif", "inner.vrt"))
    assert "replace an input" in output_of(f"test a.tif outer.vrt -o b.tif {QUICK} 1", code=1)


def test_old_overviews_and_masks_do_not_outlive_their_file():
    shutil.copy("b.tif", "out.tif")
    outside = rasterio.Env(TIFF_USE_OVR=True, GDAL_TIFF_INTERNAL_MASK=False)
    with outside, rasterio.open("out.tif", "r+") as earlier:
        earlier.write_mask(np.zeros((48, 48), "u1"))
        earlier.build_overviews([2])
    assert len([*Path().glob("out.tif.*")]) >= 2
    output_of(f"generate a.tif -o out.tif {QUICK} 1")
    assert not [*Path().glob("out.tif.*")]
    assert xs.open_raster("out.tif").notnull().all()


def test_a_tilde_is_the_home_folder(monkeypatch):
    (home := Path("home").resolve()).mkdir()
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    output_of(f"test a.tif b.tif --output=~/out.nc --checkpoint=~/kept {QUICK} 1")
    assert {"out.nc", "kept"} <= {path.name for path in home.iterdir()}


@pytest.mark.parametrize(
    ("advice", "words"),
    [
        ("sep=';'", ["--sep", ";"]),
        ("text='soil x=1'", ["--text", "soil x=1"]),
        ('missing="don\'t know"', ["--missing", "don't know"]),
        ("missing=-999.9", ["--missing", "-999.9"]),
        ("text=['a b', 'True']", ["--text", "a b", "--text", "True"]),
        ("window=(8, 16)", ["--window", "8x16"]),
        ("early_stop=True", ["--early-stop"]),
        ("studentize=False", ["--no-studentize"]),
        ("keep_values=True", ["--option", "keep_values=True"]),
        ("'plot n=3'", ["plot n=3"]),
    ],
)
def test_advice_survives_the_shell(advice, words):
    lexer = shlex.shlex(with_flags(advice, main.commands["test"]), None, True, True)
    lexer.whitespace_split = True
    assert list(lexer) == words


def test_advice_can_be_followed():
    Path("t.csv").write_text(Path("t.csv").read_text() + "\n9,9,<not seen>,1")
    command = f"test t.csv u v {QUICK} 1"
    message = output_of(command, code=1)
    start = message.index("--missing")
    output_of(f"{command} {message[start : message.index(' if ', start)]}")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_results_with_stac_properties_can_be_saved():
    coords = {
        "centroid": ("time", np.array([{"lat": 1}, None])),
        "cloud": ("time", np.array([None, 2.5])),
        "shape": ((), np.array({48, 49}), {"spec": {"a": 1}}),
    }
    cube = noise((16, 16)).expand_dims(time=2).assign_coords(coords)
    tested = cube.surrogate.test(noise((16, 16), 1), "permute", n=3)
    for i, result in enumerate([tested, cube.surrogate.permute(2).to_dataset(name="v")]):
        result.to_netcdf(f"{i}.nc")
        result.to_zarr(f"{i}.zarr")
        back = xr.load_dataset(f"{i}.nc")
        assert json.loads(back.centroid.values[0]) == {"lat": 1}
        np.testing.assert_array_equal(back.cloud, [np.nan, 2.5])
    assert cube.centroid.values[0] == {"lat": 1}
