"""Every benchmark runs, and what they share measures what it says."""

import pkgutil
import re
from importlib import import_module

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from numpy.testing import assert_allclose

import benchmarks
from benchmarks import evidence, same_results
from benchmarks.common import maps
from benchmarks.common.plain_wavelet import dtcwt_transform
from benchmarks.common.rates import Rate, rejection_rate
from benchmarks.common.report import hardware

pytestmark = pytest.mark.benchmarks
MODULES = pkgutil.iter_modules(benchmarks.__path__)
NAMES = [module.name for module in MODULES if not module.ispkg and module.name != "evidence"]
PAGE = """# Title

## `python -m benchmarks.dutilleul_memory`

old table

## `python -m benchmarks.zones`

kept table
"""


def columns(table):
    """Return a table's headings, without the sizes that a quick run changes."""
    return {re.sub(r"\d", "", cell) for cell in table.splitlines()[0].split("|")}


@pytest.mark.parametrize("name", sorted({*NAMES} - {"same_results"}))
def test_a_benchmark_prints_the_tables_of_its_page_with_a_figure_in_each_row(
    name, tmp_path, capsys
):
    page = (evidence.TABLES / f"{name}.md").read_text("utf-8")
    published = [columns(table) for table in evidence.tables_in(page)]
    # A page with one command may name only some of the parts.
    first, *others = evidence.sections(page)
    parts = [] if others else first.partition("--pictures")[0].split()[1:]
    import_module(f"benchmarks.{name}").main([*parts, "--quick", "--reference", str(tmp_path)])
    tables = evidence.tables_in(capsys.readouterr().out)
    assert tables
    for table in tables:
        header, _, *rows = table.splitlines()
        assert any(columns(table) <= one for one in published), header
        assert {row.count("|") for row in rows} == {header.count("|")}, table
        assert all(re.search(r"\d", "".join(row.split("|")[2:]).strip() or row) for row in rows), (
            table
        )
        assert not re.search(r"\bnan\b", table), table


def test_same_results_tells_an_unchanged_result_from_a_changed_one(tmp_path, monkeypatch):
    assert same_results.main(["--quick", "--store", str(tmp_path)]) == 0
    assert same_results.main(["--quick", "--compare", str(tmp_path)]) == 0
    monkeypatch.setattr("xsurrogate._analysis.driver.steps.resolve_seed", lambda rng: 1)
    assert same_results.main(["--quick", "--compare", str(tmp_path)]) == 1


def test_evidence_rewrites_the_tables_that_it_is_asked_for_and_nothing_else(tmp_path):
    (page := tmp_path / "page.md").write_text(PAGE, "utf-8")
    evidence.main(["dutilleul", "--quick", "--tables", str(tmp_path)])
    new, kept = evidence.sections(text := page.read_text("utf-8")).values()
    assert text.startswith("# Title\n\n## ")
    assert new.startswith(f"\nOn {hardware()}.\n\n")
    assert "\n| Valid cells |" in new
    assert "old table" not in new
    assert kept == "\nkept table\n"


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
