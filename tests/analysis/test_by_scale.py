import numpy as np
import pytest
import xarray as xr
from scipy.linalg import orth

import xsurrogate as xs
from tests.maps import noise, points, raster, smooth, transect, with_gaps


def plane_fits(da, side):
    """Project the valid cells onto planes within blocks, by dense linear algebra."""
    cells = np.argwhere(da.notnull().values)
    inside = (cells[:, None] // side == np.unique(cells // side, axis=0)).all(axis=-1)
    basis = orth(np.hstack([inside, *(inside * axis[:, None] for axis in cells.T)]), 1e-10)
    data = da.values[da.notnull().values]
    return basis @ (basis.T @ (data - data.mean()))


def octaves(da):
    data = da.values[da.notnull().values]
    fits = [data - data.mean(), *(plane_fits(da, side) for side in (2, 4, 8, 16))]
    return -np.diff(fits, axis=0, append=0)


@pytest.mark.parametrize("method", ["dtcwt_synth", "cosine_flip", "msr"])
def test_octaves_equal_block_regressions_and_pvalues_the_maximum_statistic(method):
    valid = noise((13, 16), 3) < 0.8
    x, y = (smooth((13, 16), seed).where(valid) for seed in (1, 2))
    result = x.surrogate.test(y, method, by_scale=True, studentize=False, n=19, rng=0)
    fixed = octaves(y)
    drawn = [octaves(one) for one in (x, *xs.generate(x, method, 19, rng=0))]
    r = np.array(
        [[np.corrcoef(a, b)[0, 1] for a, b in zip(one, fixed, strict=True)] for one in drawn]
    )
    np.testing.assert_allclose(result.scale_statistic, r[0], atol=1e-7)
    z = abs(r - r.mean(axis=0)) / r.std(axis=0)
    np.testing.assert_allclose(result.scale_pvalue, (z.max(axis=1)[:, None] >= z[0]).mean(axis=0))
    assert result.pvalue == result.scale_pvalue.min()
    assert result.statistic == pytest.approx(xr.corr(x, y).item())
    np.testing.assert_allclose(result.scale, [60, 120, 240, 480, 510])


def test_a_link_at_one_scale_is_found_there_and_missed_by_plain_r():
    x, y = (smooth((32, 32), seed, beta=4) + 0.05 * noise((32, 32)) for seed in (1, 2))
    result = x.surrogate.test(y, by_scale=True, n=99, rng=0)
    assert result.pvalue == 0.01
    assert result.scale_pvalue[-1] > 0.05
    assert x.surrogate.test(y, n=99, rng=0).pvalue > 0.05
    assert x.surrogate.test(y, by_scale=True, alternative="less", n=99, rng=0).pvalue > 0.05


def test_windows_equal_whole_maps_at_edges_too(tmp_path):
    x, y = with_gaps(smooth((24, 32), 1), np.s_[:5, :5]), smooth((24, 32), 2)
    options = {"by_scale": True, "statistic": "spearman", "n": 9, "rng": 0}
    result = x.chunk(7).surrogate.test(y, "cosine_flip", window=16, **options).compute()
    assert result.scale_pvalue.dims == ("scale", "y", "x")
    for index, cells in [((0, 0), np.s_[:16, :16]), ((1, 1), np.s_[16:, 16:])]:
        alone = x[cells].surrogate.test(y[cells], "cosine_flip", **options)
        np.testing.assert_allclose(result.scale_statistic[:, *index], alone.scale_statistic)
    result.to_netcdf(tmp_path / "scales.nc")
    xr.testing.assert_equal(
        xr.load_dataset(tmp_path / "scales.nc").scale_pvalue.variable, result.scale_pvalue.variable
    )


@pytest.mark.parametrize("da", [points(150), transect(), smooth()])
def test_a_map_against_itself_correlates_at_every_scale(da):
    result = da.surrogate.test(3 * da + 1, "msr", by_scale=True, n=19, rng=0)
    np.testing.assert_allclose(result.scale_statistic.dropna("scale"), 1)
    assert result.pvalue == 0.05


@pytest.mark.filterwarnings("ignore:Both maps were enlarged")
def test_an_octave_that_a_map_lacks_is_left_out():
    x, y = (raster(np.kron(smooth((8, 8), seed).values, np.ones((2, 2)))) for seed in (1, 2))
    result = x.surrogate.test(y, by_scale=True, n=19, rng=0)
    assert result.scale_pvalue.isnull().values.tolist() == [True, False, False, False, False]
    assert result.pvalue == result.scale_pvalue.min()


def test_match_scales_gives_each_draw_the_maps_variance_by_octave():
    x, y = smooth(seed=1), smooth(seed=2)
    result = x.surrogate.test(y, match_scales=True, n=3, rng=0)
    sizes = np.linalg.norm(octaves(x), axis=1)
    for surrogate, score in zip(
        x.surrogate.dtcwt_synth(3, rng=0), result.null_distribution, strict=True
    ):
        matched = sizes / np.linalg.norm(octaves(surrogate), axis=1) @ octaves(surrogate)
        assert score == pytest.approx(np.corrcoef(matched, y.values.ravel())[0, 1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "torus_shift"}, "seam"),
        ({"method": "dutilleul"}, "draws none"),
        ({"statistic": "kendall"}, "'pearson' or 'spearman'"),
    ],
)
def test_what_has_no_octaves_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        noise().surrogate.test(noise(), by_scale=True, **options)


def test_maps_with_no_common_octave_are_not_tested():
    rows, columns = np.indices((8, 8))
    with pytest.raises(ValueError, match="no common octave"):
        raster(1.0 * ((rows + columns) % 2)).surrogate.test(
            raster(rows + 0.5 * columns), by_scale=True, n=3
        )


def test_covariates_are_regressed_out_within_each_octave():
    x, y, z, w = (smooth(seed=seed) for seed in range(4))
    result = (x + z).surrogate.test(y - 2 * w, given=[z, w], by_scale=True, n=3)
    expected = []
    for *pair, first, second in zip(*map(octaves, (x + z, y - 2 * w, z, w)), strict=True):
        design, pair = np.column_stack([first, second]), np.transpose(pair)
        expected.append(np.corrcoef((pair - design @ np.linalg.lstsq(design, pair)[0]).T)[0, 1])
    # Two covariates use up the two slopes of the last octave.
    np.testing.assert_allclose(result.scale_statistic, [*expected[:-1], np.nan], atol=1e-7)
