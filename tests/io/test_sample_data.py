import numpy as np
import pytest

import xsurrogate as xs

#: A few permutations are the quickest way through a test; their p-values are not the subject.
pytestmark = pytest.mark.filterwarnings("ignore:permute ignores", "ignore:No q-value")


@pytest.fixture(scope="module")
def maps(data):
    return [xs.open_raster(data / f"{name}.tif") for name in ("elevation", "ndvi", "landcover")]


def test_the_files_are_small_and_on_one_grid(data, maps):
    assert sum(path.stat().st_size for path in data.glob("*.tif")) < 3e6
    assert len({(da.shape, da.rio.transform(), da.rio.crs) for da in maps}) == 1
    assert [da.attrs.get("units") for da in maps] == ["m", "1", None]
    assert [da.attrs.get("nominal") for da in maps] == [None, None, 1]


def test_the_count_of_testable_windows_is_as_documented(maps):
    result = maps[0].surrogate.test(maps[1], "permute", window=32, n=3, rng=0)
    assert result.pvalue.size == 180
    assert result.pvalue.count() == 127
    assert (result.n_valid == 32 * 32).sum() == 51


def test_known_places_are_where_they_belong(maps):
    def at(latitude, longitude):
        return [float(da.sel(y=latitude, x=longitude, method="nearest")) for da in maps]

    pacific, denver, iowa, yuma_desert = (
        at(35, -125),
        at(39.74, -104.99),
        at(42.5, -94),
        at(32, -114.2),
    )
    assert np.isnan(pacific).all()
    assert denver[0] == pytest.approx(1609, abs=100)
    assert (denver[2], iowa[2], yuma_desert[2]) == (13, 12, 16)
    assert yuma_desert[1] < 0.3 < 0.8 < iowa[1]
