import numpy as np
import pytest
import xarray as xr

import xsurrogate as xs
from tests.maps import noise, smooth, transect, with_gaps


def test_draws_are_the_variance_corrected_correlations_of_every_shift():
    x, y = (
        with_gaps(smooth((8, 11), 1), np.s_[2:4, 3:6]),
        with_gaps(smooth((8, 11), 2), np.s_[0, :4]),
    )
    shifts = [(i, j) for i in range(-4, 5) for j in range(-4, 5) if i * i + j * j <= 16]
    moved = xr.concat([x.shift(y=i, x=j) for i, j in shifts], "shift")
    r, cells = xr.corr(moved, y, ["y", "x"]).values, (moved + y).count(["y", "x"]).values
    scores, unmoved = (r - r.mean()) * np.sqrt(cells), shifts.index((0, 0))
    result = x.surrogate.test(y, "overlap_shift", alternative="greater", rng=0)
    assert result.n_draws == len(shifts) - 1
    assert result.pvalue == pytest.approx((scores >= scores[unmoved]).mean())
    expected = r.mean() + np.delete(scores, unmoved) / np.sqrt(cells[unmoved])
    np.testing.assert_allclose(
        np.sort(result.null_distribution.dropna("surrogate")), np.sort(expected)
    )


@pytest.mark.parametrize("da", [noise(), noise().round().astype(str), noise((1, 60)), transect()])
def test_any_kind_of_map_against_itself_has_the_smallest_pvalue(da):
    result = da.surrogate.test(da, "overlap_shift", n=19, alternative="greater", rng=0)
    assert result.pvalue == 0.05


def test_windows_repeat_for_any_chunks():
    x, y = with_gaps(smooth(seed=1), np.s_[:3]), smooth(seed=2) > 0
    options = {"method": "overlap_shift", "window": 8, "n": 9, "rng": 0}
    xr.testing.assert_identical(
        x.chunk(5).surrogate.test(y, **options).compute(), x.surrogate.test(y, **options)
    )


def test_shifts_without_overlap_are_left_out():
    x, y = (with_gaps(noise(seed=seed), ~np.eye(16, dtype=bool)) for seed in (1, 2))
    assert x.surrogate.test(y, "overlap_shift", rng=0).n_draws == 10


def test_too_few_shifts_are_warned_about():
    with pytest.warns(xs.SurrogateWarning, match="only 8 shifts"):
        noise((3, 200)).surrogate.test(noise((3, 200), 1), "overlap_shift")
