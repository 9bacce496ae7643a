import numpy as np
import pytest
import xarray as xr
from pyproj import Transformer
from scipy import stats

import xsurrogate as xs
from tests.maps import noise, points, smooth, with_gaps

SUITABILITY = with_gaps(smooth(seed=1).round(1), np.s_[:3, :3])
PRESENCE = smooth(seed=1) + noise() > 1


@pytest.mark.parametrize("dtype", [bool, np.uint8, float])
@pytest.mark.parametrize("presence_first", [True, False])
def test_auc_is_mann_and_whitneys_and_the_suitability_is_randomised(dtype, presence_first):
    def u_test(scores):
        samples = (
            scores.values[(side & scores.notnull()).values] for side in (PRESENCE, ~PRESENCE)
        )
        present, absent = samples
        test = stats.mannwhitneyu(present, absent, alternative="greater")
        return test.statistic / (len(present) * len(absent)), test.pvalue

    maps = [PRESENCE.astype(dtype), SUITABILITY][:: 1 if presence_first else -1]
    result = xs.association_test(*maps, statistic="auc", n=5, rng=0)
    assert (result.statistic, result.naive_pvalue) == pytest.approx(
        u_test(SUITABILITY), abs=0, rel=1e-6
    )
    ranks = stats.rankdata(SUITABILITY, nan_policy="omit").reshape(SUITABILITY.shape)
    scores = SUITABILITY.copy(data=ranks)
    expected = [u_test(one)[0] for one in scores.surrogate.dtcwt_synth(5, rng=0)]
    np.testing.assert_allclose(result.null_distribution, expected)
    assert result.alternative == "greater"


def occurrences():
    rows, columns = np.nonzero(PRESENCE.values)
    xy = np.column_stack([PRESENCE.x[columns] + 14, PRESENCE.y[rows] - 14])
    return points(xy=np.vstack([xy, xy[:3]]))


def test_occurrence_points_are_placed_on_the_grid():
    expected = SUITABILITY.surrogate.test(PRESENCE, statistic="auc", n=5, rng=0)
    for sites in (occurrences(), xr.Dataset(coords=occurrences().coords)):
        xr.testing.assert_equal(
            SUITABILITY.surrogate.test(sites, statistic="auc", n=5, rng=0), expected
        )
        xr.testing.assert_equal(
            sites.surrogate.test(SUITABILITY, statistic="auc", n=5, rng=0), expected
        )
    absences = occurrences().copy(data=np.arange(occurrences().size) == 5)
    assert xs.presence_map(absences, SUITABILITY).sum() == 1


def test_points_in_another_crs_are_transformed():
    import rioxarray  # noqa: F401

    sites = occurrences()
    lon, lat = Transformer.from_crs(32612, 4326, always_xy=True).transform(sites.x, sites.y)
    placed = xs.presence_map(
        points(xy=np.c_[lon, lat]).rio.write_crs(4326), SUITABILITY.rio.write_crs(32612)
    )
    np.testing.assert_array_equal(placed, PRESENCE)


def test_points_off_the_grid_and_maps_of_many_classes_are_reported():
    with pytest.warns(xs.SurrogateWarning, match="outside the grid"):
        xs.presence_map(occurrences(), SUITABILITY[:8])
    with pytest.raises(ValueError, match="No occurrence lies on the grid"):
        xs.presence_map(points(), SUITABILITY)
    with pytest.raises(ValueError, match="two values"):
        noise().round().surrogate.test(SUITABILITY, statistic="auc", categorical="self")
    with pytest.raises(ValueError, match="categorical='self'"):
        noise().surrogate.test(SUITABILITY, statistic="auc")
