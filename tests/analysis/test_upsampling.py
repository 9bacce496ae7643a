"""Maps enlarged from a coarser grid: finding the factor, the warning, and its remedies."""

import re
import warnings

import numpy as np
import pytest
import rioxarray  # noqa: F401
from click.testing import CliRunner
from rasterio.enums import Resampling
from rasterio.rio.main import main_group as rio
from scipy import ndimage

import xsurrogate as xs
from tests.commands import invoke
from tests.maps import raster, smooth, with_gaps
from xsurrogate._stats.upsampling import upsampling_factor


def placed(da):
    return da.rio.write_crs("EPSG:32612")


def warped(da, factor, how):
    da = placed(da)
    return da.rio.reproject(da.rio.crs, resolution=30 / factor, resampling=Resampling[how])


def repeated(shape, seed, down=8, across=8):
    return raster(smooth(shape, seed).values.repeat(down, 0).repeat(across, 1))


def factor_of(values):
    return upsampling_factor(np.asarray(values, float)[::4])


@pytest.mark.parametrize("how", ["nearest", "bilinear", "cubic", "cubic_spline"])
@pytest.mark.parametrize("factor", [2, 2.5, 3, 8, 10])
def test_the_factor_of_a_warp_is_found_through_rounding_and_gaps(how, factor):
    fine = warped(smooth((40, 40), beta=2), factor, how)[3:, 5:]
    assert factor_of(fine.astype("float32")) == factor
    assert factor_of(with_gaps((300 * fine).round(), np.s_[10:40, 20:35])) == factor


@pytest.mark.parametrize("order", [0, 1, 3])
def test_the_factor_of_a_zoom_is_found(order):
    # Zooming lines up the centres of the outer cells.
    fine = ndimage.zoom(smooth((30, 30)).values, 5, order=order)
    assert factor_of(fine) == pytest.approx(149 / 29, abs=0.06)


def test_the_factor_of_an_interpolation_is_found():
    coarse = smooth((30, 30))
    assert factor_of(coarse.interp(x=np.arange(coarse.x[0] + 4, coarse.x[-1], 7.5))) == 4


@pytest.mark.parametrize("beta", [0, 1.5, 3, 4.5])
def test_native_maps_are_not_taken_for_enlarged(beta):
    for a in xs.fractal_field(beta, (96, 96), n=5, rng=0).values:
        striped = a + np.arange(96) % 8 // 7
        for values in (a, a > 0, a > 2, a.round(), np.exp(3 * a), 0 * a, np.nan * a, striped):
            assert factor_of(values) == 1


@pytest.mark.parametrize("how", ["nearest", "bilinear"])
def test_the_beat_between_two_like_grids_is_no_enlargement(how):
    assert factor_of(warped(smooth((200, 200)), 1.1, how)) == 1


@pytest.mark.parametrize("method", ["dtcwt_synth", "cosine_flip", "overlap_shift"])
@pytest.mark.parametrize("window", [None, 32])
@pytest.mark.parametrize("lazy", [False, True])
def test_two_enlarged_maps_get_one_warning(method, window, lazy):
    x, y = repeated((8, 8), 1), repeated((16, 8), 2, down=4)
    with pytest.warns(xs.SurrogateWarning) as caught:
        (x.chunk(32) if lazy else x).surrogate.test(y, method, n=39, window=window).compute()
    (message,) = (str(w.message) for w in caught if "enlarged" in str(w.message))
    assert "first 8 times and the second 4 times down and 8 across" in message


def test_one_enlarged_map_gets_no_warning():
    x, y = repeated((8, 8), 1), smooth((64, 64), 2)
    for first, second in ((x, y), (y, x)):
        assert first.surrogate.test(second, "cosine_flip", n=39).pvalue > 0


def test_calibration_on_windows_of_a_lazy_map_warns():
    fine = warped(smooth((24, 24)), 8, "cubic").chunk(64)
    with pytest.warns(xs.SurrogateWarning, match="first 8 times"):
        xs.calibrate(fine, methods="cosine_flip", window=16, n=39, pairs=10, rng=0)


def test_calibration_warns_and_thinning_as_told_restores_the_level():
    maps = xs.fractal_field(1.5, (8, 8), n=600, rng=0).values.repeat(4, 1).repeat(4, 2)
    maps = raster(maps).rename(time="sample")
    with pytest.warns(xs.SurrogateWarning, match="first 4 times") as caught:
        xs.calibrate(maps, methods="cosine_flip", n=39, pairs=10, rng=0)
    steps = re.findall(r"'(\w)': slice\(0, None, (\d+)\)", str(caught[0].message))
    thinned = maps.isel({dim: slice(0, None, int(step)) for dim, step in steps})
    assert thinned.shape == (600, 8, 8)
    result = xs.calibrate(thinned, methods="cosine_flip", n=39, pairs=300, rng=0)
    assert 0.02 < (result.pvalue <= 0.05).mean() < 0.08


@pytest.mark.filterwarnings("default::xsurrogate.SurrogateWarning")
def test_the_shell_remedy_gives_back_the_coarse_maps(tmp_path):
    paths = [str(tmp_path / f"{name}.tif") for name in ("a", "b", "thinned")]
    for seed in (0, 1):
        placed(repeated((16, 20), seed, 4, 4)).rio.to_raster(paths[seed])
    output = invoke("test", *paths[:2], "--method", "cosine_flip").output
    options = re.search(r"rio warp MAP.tif THINNED.tif (.*?)`", " ".join(output.split()))[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert CliRunner().invoke(rio, ["warp", *paths[::2], *options.split()]).exit_code == 0
    thinned = xs.open_raster(paths[2]).squeeze()
    np.testing.assert_array_equal(thinned, smooth((16, 20), 0))


def test_resampling_onto_a_finer_grid_warns_and_swapping_does_not():
    coarse = placed(smooth((16, 16), 1))
    fine = warped(coarse, 2.5, "nearest").copy(data=smooth((40, 40), 2).values)
    with pytest.warns(xs.SurrogateWarning, match="enlarged 2.5 times.*coarser map first"):
        fine.surrogate.test(coarse, "cosine_flip", n=39, resampling="bilinear")
    swapped = coarse.surrogate.test(fine, "cosine_flip", n=39, resampling="average")
    assert swapped.n_valid == 256


def test_the_factor_of_resampling_is_measured_on_the_ground():
    fine = placed(smooth((32, 32)))
    coarse = fine.rio.reproject("EPSG:32611", resolution=120)
    coarse = coarse.copy(data=smooth(coarse.shape, 1).values)
    with pytest.warns(xs.SurrogateWarning, match="enlarged 4 times"):
        fine.surrogate.test(coarse, "cosine_flip", n=39, resampling="nearest")
