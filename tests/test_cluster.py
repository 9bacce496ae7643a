"""Work on a cluster of separate processes, which listens on loopback only."""

import warnings

import pytest
import xarray as xr

import xsurrogate as xs
from tests.maps import noise, smooth

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        yield cluster


JOBS = {
    "in memory": lambda x, y: x.surrogate.test(y, window=32, n=5, rng=0),
    "lazy": lambda x, y: xs.compute(x.chunk(100).surrogate.test(y, window=32, n=5, rng=0)),
    "whole map": lambda x, y: x.surrogate.test(y, n=32, rng=0),
    "surrogates": lambda x, y: x.surrogate.dtcwt_synth(3, rng=0),
    "calibration": lambda x, y: x.surrogate.calibrate("dtcwt_synth", pairs=20, n=5, rng=0),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_cluster_gives_the_threaded_result_and_shows_progress(cluster, data, job, capsys):
    x, y = (xs.open_raster(data / f"{name}.tif").astype(float) for name in ("elevation", "ndvi"))
    expected = JOBS[job](x, y)
    with distributed.Client(cluster), xs.set_options(progress=True), warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        xr.testing.assert_identical(JOBS[job](x, y), expected)
    assert "100%" in capsys.readouterr().err


def test_warnings_and_errors_reach_the_user(cluster):
    with distributed.Client(cluster):
        with pytest.warns(xs.SurrogateWarning, match="too small"):
            smooth(seed=1).surrogate.test(smooth(seed=2), "permute", n=3)
        with pytest.raises(ValueError, match="constant"):
            (0 * noise()).surrogate.test(noise())
