"""Every benchmark runs, and what they share measures what it says."""

import pkgutil
from importlib import import_module

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose

import benchmarks
from benchmarks import evidence
from benchmarks.common import maps
from benchmarks.common.plain_wavelet import dtcwt_transform
from benchmarks.common.rates import Rate, rejection_rate
from benchmarks.common.report import hardware

pytestmark = pytest.mark.benchmarks
MODULES = pkgutil.iter_modules(benchmarks.__path__)
NAMES = [module.name for module in MODULES if not module.ispkg and module.name != "evidence"]
PAGE = "<!-- hardware -->\nold\n\nText.\n\n<!-- run dutilleul_memory -->\nold table\n<!-- end -->\n"


@pytest.mark.parametrize("name", NAMES)
def test_benchmark_prints_a_table(name, tmp_path, capsys):
    import_module(f"benchmarks.{name}").main(["--quick", "--reference", str(tmp_path)])
    assert "--- |\n| " in capsys.readouterr().out


def test_the_evidence_page_has_a_table_from_every_benchmark():
    page = evidence.PAGE.read_text("utf-8")
    commands = evidence.commands(page)
    assert {command.split()[0] for command in commands} == set(NAMES) - {"same_results"}
    assert all("---|\n|" in block.split("<!-- end -->")[0] for block in page.split("<!-- run")[1:])


def test_evidence_rewrites_its_tables_and_nothing_else(tmp_path):
    (page := tmp_path / "page.md").write_text(PAGE, "utf-8")
    evidence.main(["--quick", "--page", str(page)])
    text = page.read_text("utf-8")
    assert "\n\nText.\n\n" in text
    assert "\n|Valid cells|" in text
    assert "old" not in text


def test_each_table_keeps_the_hardware_that_it_was_measured_on():
    table, page = "| a |\n| --- |\n| 1 |\n", PAGE + "<!-- run zones -->\nold\n<!-- end -->\n"
    page = evidence.rewritten(page, "zones", table)
    assert page.startswith(PAGE)
    assert f"benchmarks.zones` on {hardware()}\n" in page
    page = evidence.rewritten(page, "dutilleul_memory", table)
    assert page.startswith(f"<!-- hardware -->\n{hardware()}\n")
    assert page.count(hardware()) == 1


@pytest.mark.parametrize("output", ["", "| a |\n| --- |\n", "| a |\n| --- |\n| nan |\n"])
def test_evidence_refuses_an_empty_table(output):
    with pytest.raises(ValueError, match="empty table"):
        evidence.rewritten(PAGE, "dutilleul_memory", output)


def test_absent_real_maps_are_announced(tmp_path, capsys):
    assert not maps.has_real_maps(tmp_path)
    assert "--reference" in capsys.readouterr().out


def test_real_pairs_are_complete_and_far_apart(tmp_path):
    lat, lon = np.arange(39.75, -40, -0.5), np.arange(-179.75, 180, 0.5)
    longitudes = xr.DataArray(np.tile(lon, (len(lat), 1)), {"y": lat, "x": lon})
    longitudes[:64] = longitudes[96:] = longitudes[70, 40] = np.nan
    (tmp_path / "rasters").mkdir()
    longitudes.rio.write_crs(4326).rio.to_raster(tmp_path / "rasters" / maps.RASTERS["NDVI"])
    first, second = maps.real_pairs("NDVI", "NDVI", 300, 0, tmp_path)
    assert np.isfinite(first + second).all()
    assert (abs((first - second + 180) % 360 - 180) >= 30).all()


@pytest.mark.parametrize(("kind", "share"), [("coast", 0.55), ("cloud", 0.65), ("speckle", 0.5)])
def test_masks_differ_and_leave_the_stated_share(kind, share):
    valid = maps.masks(kind, 2, 0)
    assert_allclose(valid.mean(("y", "x")), share, atol=0.002)
    assert (valid[0] != valid[1]).any()


def test_mixing_gives_the_stated_correlation_and_power():
    pairs = maps.fractal_pairs(0, 40, 0)
    assert xr.corr(*pairs.mixed(0.3)).item() == pytest.approx(0.3, abs=0.02)
    assert rejection_rate(pairs.mixed(0.3), n=39, rng=0) == (40, 40)
    assert rejection_rate(pairs, n=39, rng=0).share < 0.25


def test_rates_leave_out_untested_pairs():
    rate = Rate.of(np.array([0.05, 0.06, np.nan]))
    assert str(rate) == "50.0%"


def test_numpy_is_left_as_it_was():
    with dtcwt_transform():
        assert hasattr(np, "asfarray")
    assert not hasattr(np, "asfarray")
