import matplotlib.pyplot as plt
import pytest
import xarray as xr

import xsurrogate as xs
from tests.commands import succeed
from tests.maps import smooth


def run(*words):
    result = succeed("test", *words, "-n", "9", "--seed", "0")
    return result.output


def test_the_flags_give_what_the_function_gives(data, tmp_path):
    paths = [data / f"{name}.tif" for name in ("elevation", "ndvi", "landcover")]
    flags = ["--method", "cosine_flip", "--by-scale", "--early-stop", "--given", "trend"]
    output = run(*paths[:2], *flags, "--given", paths[2], "-o", tmp_path / "result.nc")
    x, y, z = map(xs.open_raster, paths)
    options = {"given": [z, "trend"], "by_scale": True, "early_stop": True, "n": 9, "rng": 0}
    expected = x.surrogate.test(y, "cosine_flip", **options)
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "result.nc"), expected)
    assert "given landcover, trend" in output
    assert "from 16.5 km" in output


def test_tables_give_covariates_and_occurrences(data):
    assert "partial Pearson" in run(data / "sites.csv", "ndvi", "elevation", "--given", "landcover")
    flags = ["--statistic", "auc", "--method", "cosine_flip"]
    assert "AUC = 0.5" in run(data / "ndvi.tif", data / "sites.csv", *flags)


@pytest.mark.parametrize("window", [None, 8])
def test_the_plot_shows_every_scale_in_map_units(window):
    x, y = (smooth(seed=seed).assign_attrs(crs="EPSG:32612") for seed in (1, 2))
    result = x.surrogate.test(y, by_scale=True, window=window, n=9)
    figure = result.surrogate.plot(kind="scales")
    texts = [text.get_text() for text in figure.findobj(plt.Text)]
    plt.close(figure)
    assert all(any(f"{scale:g} m" in text for text in texts) for scale in result.scale.values)
