"""Every benchmark runs, and what they share measures what it says."""

import pkgutil
from importlib import import_module

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose

import benchmarks
from benchmarks.common import maps
from benchmarks.common.plain_wavelet import dtcwt_transform
from benchmarks.common.rates import Rate, rejection_rate

NAMES = [module.name for module in pkgutil.iter_modules(benchmarks.__path__) if not module.ispkg]


@pytest.mark.parametrize("name", NAMES)
def test_benchmark_prints_a_table(name, tmp_path, capsys):
    import_module(f"benchmarks.{name}").main(["--quick", "--reference", str(tmp_path)])
    assert "--- |\n| " in capsys.readouterr().out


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


def test_rates_leave_out_untested_pairs_and_report_a_miss():
    rate = Rate.of(np.array([0.05, 0.06, np.nan]))
    assert (str(rate), rate.verdict(0.035, 0.07)) == ("50.0%", "3.5–7%: MISSED")


def test_numpy_is_left_as_it_was():
    with dtcwt_transform():
        assert hasattr(np, "asfarray")
    assert not hasattr(np, "asfarray")
