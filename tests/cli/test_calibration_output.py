"""The picture of a calibration, and ``xsurrogate calibrate``."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import xsurrogate as xs
from tests.cli.test_cli import contents, save
from tests.commands import run

QUICK = "--window 8 --pairs 20 -n 39 --seed 1 --method permute"
SETTINGS = {"window": 8, "pairs": 20, "n": 39, "rng": 1}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fields = xs.fractal_field(3, 64, 2, rng=0).values
    save("a.tif", fields[:1])
    save("b.tif", fields[1:])
    save("two.tif", fields)
    save("mask.tif", np.tri(8, dtype="uint8")[None])
    yield tmp_path
    plt.close("all")


@pytest.fixture(scope="module")
def curves():
    fields = xs.fractal_field([0, 4.5], 8, 80, rng=0)
    methods = {"_$a^$": "permute", "shift": "torus_shift"}
    return xs.calibrate(fields, methods, pairs=40, n=39, effect=[0.5, 0], rng=0)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_layer_has_a_panel_with_its_own_rates(curves):
    unrelated = curves.sel(effect=0)
    figure = unrelated.surrogate.plot()
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes] == ["beta=0", "beta=4.5"]
    for ax, beta in zip(figure.axes, (0, 4.5), strict=True):
        identity, *lines = ax.lines
        np.testing.assert_array_equal(identity.get_xydata(), [[0, 0], [1, 1]])
        rates = unrelated.rejection_rate.sel(beta=beta)
        np.testing.assert_array_equal([line.get_ydata() for line in lines], rates)
        share = (unrelated.pvalue.sel(beta=beta)[0] <= 0.05).mean().item()
        assert legend(ax)[0].startswith(rf"_\$a^\$: {share:.1%} at 0.05, K–S ")


@pytest.mark.parametrize(("pvalue", "mark"), [(0.05, "NS"), (0.01, "*"), (0.001, "**"), (0, "***")])
def test_stars_follow_the_paper(curves, pvalue, mark):
    one = curves.sel({"effect": 0, "beta": 0, "method": "shift"})
    (label,) = legend(xs.plot(one.assign(ks_pvalue=pvalue, ks_statistic=0.25)).axes[0])
    assert label.endswith(f"K–S 0.250 {mark}")


def test_effects_give_power_in_order_at_the_chosen_level(curves):
    (ax,) = xs.plot(curves.sel(beta=0), alpha=0.1).axes
    power = (curves.pvalue.sel({"beta": 0, "method": "shift"}) <= 0.1).mean("pair")
    np.testing.assert_allclose(ax.lines[-1].get_xydata().T, [[0, 0.5], power[::-1]])


def test_one_effect_is_not_called_false_positives(curves):
    (ax,) = xs.plot(curves.sel(beta=0, effect=[0.5])).axes
    assert "power" in ax.get_ylabel()
    assert "K–S" not in legend(ax)[0]


def test_plot_refuses_what_was_not_measured(curves):
    with pytest.raises(ValueError, match=r"Choose one of 0\.01, 0\.05"):
        xs.plot(curves, alpha=0.07)
    with pytest.raises(ValueError, match="lacks 'ks_pvalue'"):
        xs.plot(curves.drop_vars("ks_pvalue"))
    assert not plt.get_fignums()


def test_command_prints_and_writes_what_python_gives(folder):
    printed = run(f"calibrate a.tif {QUICK} --method dutilleul,permute -o c.nc --plot c.png").stdout
    expected = xs.calibrate(xs.open_raster("a.tif"), ["permute", "dutilleul"], **SETTINGS)
    saved = xr.load_dataset("c.nc")
    xr.testing.assert_equal(saved, expected)
    assert legend(xs.plot(saved).axes[0]) == legend(xs.plot(expected).axes[0])
    assert (folder / "c.png").read_bytes().startswith(b"\x89PNG")
    at_level = expected.sel(alpha=0.05)
    for i, line in enumerate(printed.splitlines()[3:5]):
        rate, low, high = (
            f"{at_level[f'rejection_{end}'][i].item():.1%}" for end in ("rate", "lower", "upper")
        )
        assert line.split()[:5] == [expected["method"].values[i], rate, low, "to", high]
    assert printed.endswith("Seed: 1\nWrote c.nc\nWrote c.png\n")


def test_mask_effect_band_and_other_reach_the_calibration():
    run(f"calibrate two.tif {QUICK} --band 2 --other a.tif --mask mask.tif --effect 0,.5 -o c.nc")
    first, second = xs.open_raster("b.tif"), xs.open_raster("a.tif")
    expected = xs.calibrate(
        first, "permute", other=second, mask=np.tri(8, dtype=bool), effect=[0, 0.5], **SETTINGS
    )
    np.testing.assert_array_equal(xr.load_dataset("c.nc").pvalue, expected.pvalue)


def test_every_band_gets_a_table():
    printed = run(f"calibrate two.tif {QUICK}").stdout
    assert "permute, band=2 " in printed
    assert printed.count("permute, band=") == 2


@pytest.mark.parametrize(
    ("mistake", "code", "advice"),
    [
        ("--method wavelet", 2, "dtcwt_synth"),
        ("--method iaaft --option iterations=3", 2, "single --method"),
        ("--resampling average", 2, "--other"),
        ("--effect much", 2, "much"),
        ("--effect 2", 1, "-1 to 1"),
        ("--window 32", 1, "such as --window 8"),
        ("--mask a.tif", 1, "Cut one window"),
        ("-o c.tif", 1, ".nc"),
        ("--other old.nc", 1, "replace an input"),
        ("--mask old.nc", 1, "replace an input"),
    ],
)
def test_mistakes_get_advice_and_change_no_file(folder, mistake, code, advice):
    (folder / "old.nc").write_text("earlier")
    before = contents(folder)
    assert advice in run(f"calibrate a.tif {QUICK} -o old.nc {mistake}", code).stderr
    assert contents(folder) == before
