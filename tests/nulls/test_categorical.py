import numpy as np
import pytest
import xarray as xr

import xsurrogate as xs
from tests.maps import noise, smooth, with_gaps


def classes(seed=0, shape=(20, 20)):
    fields = xr.concat([smooth(shape, 10 * seed + i) for i in range(4)], "class")
    return fields.argmax("class")


def agreement(da):
    return float((da.diff("x") == 0).sum() / da.diff("x").notnull().sum())


@pytest.mark.parametrize("shape", [(20, 20), (7, 31), (101, 103)])
@pytest.mark.parametrize("gaps", [np.s_[:0], np.s_[:4, :9]])
def test_class_counts_are_exact_and_patches_stay_patches(shape, gaps):
    da = with_gaps(classes(shape=shape), gaps)
    # Small maps vary more from draw to draw.
    surrogates = da.surrogate.dtcwt_synth(16 if da.size < 1000 else 3, categorical=True, rng=0)
    for surrogate in surrogates:
        np.testing.assert_array_equal(np.sort(surrogate, None), np.sort(da, None))
        assert (surrogate.isnull() == da.isnull()).all()
        assert (surrogate == da).mean() < 0.7
    assert agreement(surrogates) == pytest.approx(agreement(da), abs=0.08)


def test_keep_values_gives_any_map_its_own_values_and_smoothness():
    da = with_gaps(np.exp(smooth((24, 24))), np.s_[:5, :5])
    surrogates = da.surrogate.dtcwt_synth(18, keep_values=True, rng=0)
    np.testing.assert_array_equal(np.sort(surrogates[17], None), np.sort(da, None))
    np.testing.assert_array_equal(
        surrogates[:2], da.surrogate.dtcwt_synth(2, keep_values=True, rng=0)
    )
    assert surrogates.diff("x").std() == pytest.approx(float(da.diff("x").std()), rel=0.15)


@pytest.mark.parametrize("codes", [[7, 300, -2, 1], [1, 0, 1, 0]])
@pytest.mark.parametrize("other", [classes(1), smooth((20, 20), 5)], ids=["chi2", "icc"])
def test_relabelling_does_not_change_the_null_distribution(codes, other):
    da = classes().copy(data=np.array(codes)[classes()])
    kinds = "both" if other.dtype.kind == "i" else "self"
    options = {"categorical": kinds, "randomize": "self", "n": 9, "rng": 0}
    results = [xs.association_test(first, other, **options) for first in (da, 1000 - 3 * da)]
    np.testing.assert_allclose(*(result.null_distribution for result in results))


def test_the_statistic_and_the_randomised_map_follow_the_kinds():
    text = classes().copy(data=np.array(["sand", "oak", "=A1", "fen"])[classes()])
    quantity = smooth((20, 20))
    for first, second, expected in [
        (text, quantity, ("icc", "other", "greater")),
        (quantity, quantity > 0, ("icc", "self", "greater")),
        (text, quantity > 0, ("chi2", "self", "greater")),
        (classes(), quantity, ("pearson", "each", "two-sided")),
    ]:
        attrs = first.surrogate.test(second, n=3).attrs
        assert (attrs["statistic"], attrs["randomize"], attrs["alternative"]) == expected
    surrogate = text.surrogate.dtcwt_synth(1)
    np.testing.assert_array_equal(np.sort(surrogate, None), np.sort(text, None))


def test_class_codes_never_act_as_an_order():
    with pytest.raises(ValueError, match="as an order"):
        classes().surrogate.test(classes(1), statistic="pearson", categorical="both")
    with pytest.raises(ValueError, match="as quantities"):
        classes().surrogate.iaaft(categorical=True)
    with pytest.raises(ValueError, match="as quantities"):
        classes().surrogate.dtcwt_synth(categorical=True, keep_values=False)
    with pytest.raises(ValueError, match="limit is 1,000"):
        noise((40, 40)).surrogate.dtcwt_synth(categorical=True)
