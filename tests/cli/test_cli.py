import os
import re
import subprocess
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from scipy import stats

import xsurrogate as xs
from tests.commands import invoke, run
from xsurrogate._analysis.driver.job import Job
from xsurrogate._analysis.surrogates.generate import Drawing

TRANSFORM = Affine(30, 0, 500_000, 0, -30, 4_000_000)
QUICK = "--method permute -n 39 --seed 1"


def save(path, values, transform=TRANSFORM):
    count, height, width = values.shape
    profile = {"crs": "EPSG:32612", "transform": transform, "dtype": values.dtype}
    with rasterio.open(path, "w", "GTiff", width, height, count, **profile) as dataset:
        dataset.write(values)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    a, noise = np.random.default_rng(0).normal(size=(2, 1, 16, 24))
    b = 0.3 * a + noise
    b[:, :8, :8] = np.nan
    save("a.tif", a)
    save("b.tif", b)
    save("two.tif", np.concatenate([noise, a]))
    save("flat.tif", 0 * a)
    save("shifted.tif", a, Affine(30, 0, 500_015, 0, -30, 4_000_000))
    (tmp_path / "notes.txt").write_text("no raster")
    (tmp_path / "folder.nc").mkdir()
    (tmp_path / "folder.zarr").mkdir()
    (tmp_path / "link.tif").symlink_to("a.tif")
    return tmp_path


def expected(first="a.tif", **options):
    a, b = xs.open_raster(first), xs.open_raster("b.tif")
    return a.surrogate.test(b, "permute", n=39, rng=1, **options)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_module_runs_as_a_program():
    command = [sys.executable, "-m", "xsurrogate", "--version"]
    assert xs.__version__ in subprocess.check_output(command, text=True)


def test_summary_sets_naive_beside_corrected():
    a, b = (xs.open_raster(name).values for name in ("a.tif", "b.tif"))
    naive = stats.pearsonr(a[~np.isnan(b)], b[~np.isnan(b)])
    printed = run(f"test a.tif b.tif {QUICK}").stdout
    assert f"r = {naive.statistic:.3f}, p ≤ 0.05, n = 320" in printed
    assert re.search(rf"naive p\n.* {naive.pvalue:.3g}\n", printed)


def test_printed_seed_repeats_the_run():
    line = "generate a.tif --method permute -n 2 -o"
    seed = re.search(r"Seed: (\d+)", run(f"{line} first.nc").stdout)[1]
    assert run(f"{line} again.nc --quiet --seed {seed}").output == ""
    xr.testing.assert_identical(xr.load_dataset("first.nc"), xr.load_dataset("again.nc"))


@pytest.mark.parametrize("name", ["r.nc", "r.zarr"])
def test_windowed_result_replaces_an_earlier_one(name, folder):
    run(f"test a.tif b.tif {QUICK} -o {name}")
    printed = run(f"test a.tif b.tif {QUICK} --window 8 --alpha 0.1 -o {name}").stdout
    result = expected(window=8)
    xr.testing.assert_equal(xr.load_dataset(name, decode_coords="all"), result)
    assert "1 of 6 windows: too few cells" in printed
    assert f"{int((result.qvalue <= 0.1).sum())} of 5 windows significant" in printed
    assert not list(folder.glob(".*"))


def test_outputs_have_the_usual_permissions(folder):
    run(f"test a.tif b.tif {QUICK} -o r.nc --plot r.png")
    assert (folder / "r.png").read_bytes().startswith(b"\x89PNG")
    assert len({(folder / name).stat().st_mode for name in ("r.nc", "r.png", "notes.txt")}) == 1


def test_geotiff_has_described_bands_tags_and_the_windows_grid():
    run(f"test two.tif b.tif {QUICK} --window 8x12 -o r.tif")
    result = expected("two.tif", window=(8, 12))
    written = xs.open_raster("r.tif", band="statistic band=2")
    np.testing.assert_array_equal(written, result.statistic.sel(band=2))
    with rasterio.open("r.tif") as dataset:
        assert dataset.transform == Affine(360, 0, 500_000, 0, -240, 4_000_000)
        assert dataset.crs == "EPSG:32612"
        assert dataset.count == 2 * len(result.data_vars)
        assert np.isnan(dataset.nodata)
        assert dataset.tags().items() >= {"seed": "1", "xsurrogate_format": "1"}.items()


def test_a_map_with_no_testable_window_is_written_and_explained():
    assert (
        "none of the 6 windows could be tested"
        in run(f"test flat.tif b.tif {QUICK} --window 8 -o r.tif").stdout
    )
    assert xs.open_raster("r.tif", band="pvalue").isnull().all()


def test_whole_map_geotiff_is_one_cell_over_the_extent():
    run(f"test a.tif b.tif {QUICK} -o r.tif")
    assert xs.open_raster("r.tif", band="statistic").item() == expected().statistic.item()
    with rasterio.open("r.tif") as written, rasterio.open("a.tif") as source:
        assert written.bounds == source.bounds


def test_generated_geotiff_is_whole_across_chunks_and_keeps_a_rotation(monkeypatch):
    monkeypatch.setattr("xsurrogate._engine.drawing._CHUNK_CELLS", 800)
    turned = Affine(24, 18, 500_000, 18, -24, 4_000_000)
    save("turned.tif", xs.open_raster("two.tif").values, turned)
    run("generate turned.tif --method torus_shift --option reflect=false -n 5 --seed 1 -o s.tif")
    drawn = xs.open_raster("turned.tif").surrogate.torus_shift(5, reflect=False, rng=1)
    with rasterio.open("s.tif") as dataset:
        np.testing.assert_array_equal(dataset.read(), drawn.values.reshape(10, 16, 24))
        assert dataset.transform.almost_equals(turned)
        assert dataset.descriptions[3] == "turned surrogate=1, band=2"


@pytest.mark.parametrize(
    ("arguments", "identical"),
    [
        ("two.tif a.tif --band 2", True),
        ("a.tif two.tif --other-band 2", True),
        ("two.tif two.tif --band 1", True),
        ("two.tif two.tif --band 1 --other-band 2", False),
    ],
)
def test_bands(arguments, identical):
    printed = run(f"test {arguments} {QUICK}").stdout
    assert ("r = 1.00" in printed) == identical
    assert "band=" not in printed


def test_resampling_is_the_remedy_for_another_grid():
    assert "grid, by average" in run(f"test a.tif shifted.tif {QUICK} --resampling average").stdout


def test_a_warning_is_one_line():
    values = xs.open_raster("a.tif").values[None]
    values[0, -1, -1] = -9999
    save("undeclared.tif", values)
    (line,) = run(f"test undeclared.tif b.tif {QUICK} -q").stderr.splitlines()
    assert line.startswith("Warning: The value -9999")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.tif b.tif", "No such file"),
        ("a.tif notes.txt", "not a raster"),
        ("a.tif shifted.tif", "--resampling average"),
        ("a.tif b.tif --band 3", "no band 3"),
        ("a.tif b.tif --window 99", "larger than the map"),
        ("a.tif b.tif --step 4", "needs --window too"),
        ("a.tif b.tif -n 0", "at least 1"),
        ("a.tif b.tif --alpha 5", "between 0 and 1"),
        ("a.tif b.tif --option isotropc=true", "Did you mean 'isotropic'"),
        ("a.tif b.tif --option isotropic=no", "true or false"),
        ("a.tif b.tif --option isotropic", "KEY=VALUE"),
        ("a.tif b.tif --window 8 -o r.csv", "format"),
        ("a.tif b.tif -o absent/r.nc", "no folder"),
        ("a.tif b.tif -o folder.nc", "is a folder"),
        ("a.tif b.tif -o folder.zarr", "is a folder"),
        ("a.tif b.tif -o b.tif", "replace an input"),
        ("a.tif b.tif -o link.tif", "replace an input"),
        ("a.tif b.tif -o r.nc --plot r.nc", "format"),
        ("a.tif b.tif -o r.nc --plot absent/r.png", "no folder"),
    ],
)
def test_mistakes_are_named_before_the_work(arguments, message, folder, monkeypatch):
    monkeypatch.setattr(Job, "_unit", lambda *_: pytest.fail("the work started"))
    before = contents(folder)
    assert message in run(f"test {arguments}", code=1).stderr
    assert contents(folder) == before


@pytest.mark.skipif(os.name != "posix" or os.geteuid() == 0, reason="permissions do not bind")
def test_read_only_folder(folder):
    (folder / "locked").mkdir(0o500)
    assert "Cannot write" in run("test a.tif b.tif -o locked/r.nc", code=1).stderr


def test_too_many_bands_for_a_geotiff():
    assert "65,535" in run("generate two.tif --method permute -n 40000 -o s.tif", code=1).stderr


@pytest.mark.parametrize("name", ["s.tif", "s.nc", "s.zarr"])
@pytest.mark.parametrize(("fault", "code"), [(KeyboardInterrupt, 130), (RuntimeError, 1)])
def test_earlier_output_survives_a_failure(name, fault, code, folder, monkeypatch):
    def fail(*_):
        raise fault

    run(f"generate a.tif {QUICK} -o {name}")
    before = contents(folder)
    monkeypatch.setattr(Drawing, "draw", fail)
    run(f"generate b.tif {QUICK} -o {name}", code)
    assert contents(folder) == before


def test_constant_map_leaves_no_file(folder):
    assert "constant" in run(f"generate flat.tif {QUICK} -o s.nc", code=1).stderr
    assert not (folder / "s.nc").exists()


def test_the_options_of_the_figure_reach_it_and_need_a_picture(folder):
    run(f"test a.tif b.tif {QUICK} --window 8 --plot naive.svg --naive")
    assert "naive test" in (folder / "naive.svg").read_text("utf-8")
    refused = invoke("test", "a.tif", "b.tif", "--naive")
    assert (refused.exit_code, "need --plot" in refused.output) == (2, True)
