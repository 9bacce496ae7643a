"""What every kind of result must do, fresh or as any release stored it."""

import pickle
import re
import tarfile
import warnings
from functools import cache
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from tests.analysis.test_contract import CASES, DATA, EVERY_CASE, ask, plain
from tests.plot.drawn import dots, panels, words
from tests.stored import make

pytestmark = pytest.mark.filterwarnings(
    "ignore::xsurrogate.SurrogateWarning", "ignore:Consolidated metadata", "ignore:.*Zarr V3"
)

RELEASES = sorted((make.FOLDER / "releases").glob("*.tar.xz"))
METHODS = {"summary", "sentence", "table", "plot", "save"}


def stored_by(release):
    with tarfile.open(release) as archive:
        return {one.name[2:-3]: archive.extractfile(one).read() for one in archive if one.isfile()}


STORED = {
    f"{path.name[:7]} {name}": data for path in RELEASES for name, data in stored_by(path).items()
}
FRESH = [path.stem for path in sorted(make.FOLDER.glob("format1/*.nc"))]
FRESH += [f"{kind}: {name}" for kind, name in EVERY_CASE]
made = cache(make.results)


@cache
def result_named(name):
    if name in STORED:
        file = netCDF4.Dataset("stored.nc", memory=STORED[name])
        return xr.load_dataset(xr.backends.NetCDF4DataStore(file))
    return plain(*name.split(": ")) if ": " in name else made()[name]


def estimates(result):
    if isinstance(result, xr.DataArray):
        return "value", result
    names = ("scale_statistic", "slope", "score", "statistic", "rejection_rate", "autocorrelation")
    names += ("importance",)
    is_test = result.attrs.get("xsurrogate_result") == "test"
    found = [k for k in names if k in result and not (k == "score" and is_test)]
    name = next(iter(found), "power" if "power" in result else None)
    return (name, result[name]) if name else (None, None)


class Text(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_each_release_has_stored_results():
    assert len(RELEASES) == 3
    assert all(len(stored_by(path)) >= 10 for path in RELEASES)


@pytest.mark.parametrize("name", [*FRESH, *STORED])
def test_a_result_has_a_report_a_sentence_a_table_and_a_figure_that_agree(name):
    result = result_named(name)
    report, sentence = result.surrogate.summary(), result.surrogate.sentence()
    assert len(sentence.split()) <= 70
    assert "xsurrogate" in sentence
    assert not re.search(r"\b(nan|None)\b", report)
    assert report.splitlines()[-1] == sentence
    assert sentence in Text(result.surrogate._repr_html_()).text
    assert repr(report) == str(report) == pickle.loads(pickle.dumps(report))
    assert {*dir(result.surrogate)} >= METHODS

    table, (variable, values) = result.surrogate.table(), estimates(result)
    if variable and "kind" not in getattr(result, "data_vars", ()):
        assert_allclose(np.sort(table[variable]), np.sort(values.values, axis=None))
        assert "units" in table
    figure, ax = plt.subplots()
    assert result.surrogate.plot(ax=ax) is figure
    assert ax.has_data()
    assert plt.get_fignums() == [figure.number]
    if count := re.search(r"(\d+) of (\d+) (windows|pixels|zones|tests|predictors)", sentence):
        assert count[0] in report.splitlines()[0]
        assert count[0] in words(figure)
        assert int(count[1]) == (result.qvalue <= 0.05).sum()
        assert int(count[2]) == (result.status == 0).sum()


@pytest.mark.parametrize("name", FRESH)
@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_saved_result_says_the_same_and_follows_cf(name, suffix, tmp_path):
    result, path = result_named(name), tmp_path / f"result{suffix}"
    result.surrogate.save(path)
    reopened = xr.load_dataset(path, engine="zarr" if suffix == ".zarr" else None)
    assert reopened.surrogate.summary() == result.surrogate.summary()
    tables = (one.surrogate.table() for one in (reopened, result))
    pd.testing.assert_frame_equal(*tables, check_dtype=False, check_like=True)
    if suffix == ".zarr":
        return
    assert words(reopened.surrogate.plot()) == words(result.surrogate.plot())
    with netCDF4.Dataset(path) as file:
        assert file.Conventions.startswith("CF-")
        for key, variable in file.variables.items():
            assert key not in file.dimensions or "_FillValue" not in variable.ncattrs()
            for flags in {"flag_values", "flag_masks"} & {*variable.ncattrs()}:
                assert variable.getncattr(flags).dtype == variable.dtype


@pytest.mark.parametrize("name", FRESH)
def test_an_option_of_a_figure_has_an_effect_or_a_warning(name):
    result = result_named(name)

    def looks(figure):
        scales = [one for ax in figure.axes for one in (*ax.images, *ax.collections)]
        return words(figure), [(one.cmap.name, one.get_clim()) for one in scales]

    usual = looks(result.surrogate.plot())
    for option in ({"cmap": "cool"}, {"vmin": -1e5, "vmax": 1e5}, {"alpha": 0.5}, {"naive": True}):
        with warnings.catch_warnings(record=True, action="always") as caught:
            found = looks(result.surrogate.plot(**option))
        is_warned = any(
            f"{next(iter(option))}= has no effect" in str(one.message) for one in caught
        )
        assert is_warned == (found == usual), option
        plt.close("all")


@pytest.mark.parametrize("name", ["windows", "trend", "along", "zones", "test: windows"])
@pytest.mark.parametrize(("by", "alpha"), [(None, 0.9), ("pvalue", 0.5)])
def test_a_map_has_one_panel_and_a_dot_for_each_place_that_the_sentence_counts(name, by, alpha):
    result = result_named(name)
    count = int((result[by or "qvalue"] <= alpha).sum())
    (ax,) = panels(result.surrogate.plot(by=by, alpha=alpha, kind="map"))
    assert len(dots(ax)) == count
    assert f" {count} of " in result.surrogate.sentence(by=by, alpha=alpha)
    assert len(panels(result.surrogate.plot(naive=True, kind="map"))) == 2


@pytest.mark.parametrize(("kind", "name"), EVERY_CASE)
def test_names_stay_text_and_never_push_the_sentence_over_its_length(kind, name):
    nasty = "<img src=x> $a_$ " + "very long name " * 20
    data = {key: da.rename(f"{nasty}{key}") for key, da in DATA.items()}
    result = ask(kind, CASES[kind][name], data)
    shown = Text(result.surrogate._repr_html_())
    assert "img" not in shown.tags
    assert nasty in shown.text
    assert len(result.surrogate.sentence().split()) <= 70
    result.surrogate.plot().canvas.draw()


@pytest.mark.parametrize(("kind", "name"), EVERY_CASE)
@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_result_writes_whatever_its_inputs_codecs_were(kind, name, calendar, tmp_path):
    case, data = CASES[kind][name], {}
    for key in case.names:
        da = DATA[key]
        if "time" in da.dims and calendar != "standard":
            da = da.assign_coords(
                time=xr.date_range("2001", periods=12, freq="MS", calendar=calendar)
            )
        da.to_dataset().to_zarr(tmp_path / key, zarr_format=2)
        data[key] = xr.open_zarr(tmp_path / key, decode_coords="all")[key]
    result = ask(kind, case, data)
    result.to_zarr(tmp_path / "result.zarr", zarr_format=3)
    result.to_netcdf(tmp_path / "result.nc")
    for path in tmp_path.glob("result.*"):
        xr.testing.assert_equal(xr.load_dataset(path, decode_coords="all").pvalue, result.pvalue)


def test_tab_offers_what_suits_the_object_and_hides_nothing_from_a_call():
    da, result = DATA["a"], result_named("windows")
    assert {*dir(result.surrogate)} == METHODS
    assert {"test", "dtcwt_synth", "plot"} <= {*dir(da.surrogate)}
    assert not {"summary", "sentence", "table"} & {*dir(result.pvalue.surrogate)}
    assert "associations" in dir(da.to_dataset().surrogate)
    assert da.surrogate._repr_mimebundle_() == {}
    with pytest.raises(ValueError, match="no result"):
        da.surrogate.summary()
    with pytest.raises(ValueError, match="Pick one of its variables"):
        result.surrogate.test(da)
