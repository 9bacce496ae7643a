"""Large maps and zones, which the pyramid reads piece by piece."""

from collections import Counter

import dask.array
import numpy as np
import pytest
import xarray as xr
from scipy.stats import spearmanr

import xsurrogate as xs
from xsurrogate._analysis.driver import results
from xsurrogate._report import association
from xsurrogate._stats.pyramid import reading

SHAPE = (1100, 1300)


@pytest.fixture(scope="module")
def scene():
    x, y, z = np.random.default_rng(0).standard_normal((3, *SHAPE)).cumsum(axis=1).cumsum(axis=2)
    x[:200], x[500:600, 900:] = np.nan, np.nan
    coords = {"y": -np.arange(SHAPE[0]), "x": np.arange(SHAPE[1])}
    return [xr.DataArray(a.astype("f4"), coords, ("y", "x")) for a in (x, y + 1e4, z)]


def pyramid(x, y, **options):
    return x.surrogate.test(y, "pyramid", n=99, rng=0, **options)


CASES = {
    "plain": lambda y, z: (y, {}),
    "spearman": lambda y, z: (y, {"statistic": "spearman"}),
    "icc": lambda y, z: (np.round(y / 1000), {"categorical": "other"}),
    "auc": lambda y, z: (y > 1e4, {"statistic": "auc"}),
    "given and weights": lambda y, z: (y, {"given": [z, "trend"], "cell_weights": abs(z)}),
    "by scale": lambda y, z: (y, {"by_scale": True}),
    "predictors": lambda y, z: ({"y": y, "z": z > 0}, {}),
}


@pytest.mark.parametrize("name", CASES)
def test_pieces_give_what_the_whole_does_whatever_the_chunks(scene, name):
    x, y, z = (one.where(one.x < 800) if i == 0 else one for i, one in enumerate(scene))
    other, options = CASES[name](y, z)
    pieces = pyramid(x, other, **options)
    xr.testing.assert_identical(pieces, pyramid(x.chunk(y=333, x=700), other, **options).compute())
    other, options = CASES[name](y[200:, :800], z[200:, :800])
    whole = pyramid(x[200:, :800], other, **options)
    np.testing.assert_allclose(pieces.statistic, whole.statistic, rtol=1e-8)
    np.testing.assert_array_equal(pieces.n_valid, whole.n_valid)
    np.testing.assert_allclose(pieces.null_std, whole.null_std, rtol=0.35)


def test_octaves_of_pieces_are_the_defaults(scene):
    _, y, z = scene
    default = y.surrogate.test(z, "cosine_flip", n=1, by_scale=True)
    ours = pyramid(y, z, by_scale=True)
    np.testing.assert_allclose(ours.scale_statistic, default.scale_statistic, atol=1e-4)


@pytest.mark.parametrize(("statistic", "readings"), [("pearson", 1), ("spearman", 2)])
def test_each_chunk_is_read_once_and_again_for_ranks(scene, statistic, readings):
    reads = Counter()

    def count(block, block_id=None):
        reads[block_id] += 1
        return block

    x, y, _ = scene
    lazy = x.copy(data=x.chunk(400).data.map_blocks(count, meta=x.values[:0, :0]))
    result = pyramid(lazy, y, statistic=statistic)
    assert not reads
    result.compute()
    assert set(reads.values()) == {readings}


def test_ranks_of_a_huge_map_come_from_a_histogram_and_say_so(scene, monkeypatch):
    x, y, _ = scene
    x = x.clip(min=0)
    assert "ranks" not in pyramid(x[:64], y[:64].fillna(0), window=32, statistic="spearman").attrs
    for module in (reading, results):
        monkeypatch.setattr(module, "MOST_RANKED_CELLS", 2**20)
    sparse = pyramid(x, y, statistic="spearman")
    for module in (reading, association):
        monkeypatch.setattr(module, "MOST_SPARSE_CELLS", 2**18)
    result, valid = pyramid(x, y, statistic="spearman"), x.notnull().values
    exact = spearmanr(x.values[valid], y.values[valid]).statistic
    assert float(sparse.statistic) == pytest.approx(exact, abs=1e-12)
    assert 0 < abs(result.statistic - exact) < 1e-5
    assert result.attrs["ranks"] == "histogram"
    assert "histogram" in str(result.surrogate.summary())


def test_a_speck_in_a_large_frame_is_tested_in_full_detail(scene):
    _, y, z = scene
    inside = (abs(y.x - 1023.5) < 16) & (abs(y.y + 1023.5) < 16)
    alone = pyramid(y[1008:1040, 1008:1040], z[1008:1040, 1008:1040])
    assert float(pyramid(y.where(inside), z).score) == pytest.approx(float(alone.score), rel=1e-4)


def test_large_maps_that_cannot_be_tested_say_why(scene):
    x, y, _ = scene
    with pytest.raises(ValueError, match="Too few cells"):
        pyramid(x * np.nan, y)
    with pytest.raises(ValueError, match=r"second map is constant \(7\)"):
        pyramid(x, 0 * y + 7)
    with pytest.warns(xs.SurrogateWarning, match="-9999 looks like nodata"):
        pyramid(np.tanh(x).fillna(-9999), y)


def test_a_large_zone_equals_its_clipped_map_beside_a_small_one(scene):
    x, y, _ = scene
    labels = xr.where(x.x < 40, 1, 2).broadcast_like(x).where(x.x != 70)
    result = pyramid(x.chunk(500), y, zones=labels).compute()
    for zone, columns in ((1, slice(0, 40)), (2, slice(40, None))):
        alone = pyramid(x.where(labels == zone)[:, columns], y[:, columns])
        assert float(result.score.sel(zone=zone)) == float(alone.score)
        assert float(result.pvalue.sel(zone=zone)) == float(alone.pvalue)


@pytest.mark.filterwarnings("ignore:No q-value")
def test_many_small_zones_share_tasks_and_keep_their_places(scene):
    _, y, z = (one[1000:1040, 400:1100] for one in scene)
    numbers = np.random.default_rng(0).permutation(280).reshape(4, 70)
    labels = y.copy(data=np.kron(numbers, np.ones((10, 10), int)))
    y, z, labels = (one.pad(x=(700, 0)).assign_coords(x=np.arange(1400)) for one in (y, z, labels))
    lazy = pyramid(y.chunk(x=300), z, zones=labels)
    assert len(lazy.pvalue.data.dask) < 100
    expected = xr.corr(
        *(one[:, 700:].coarsen(y=10, x=10).construct(y=("i", "r"), x=("j", "c")) for one in (y, z)),
        ("r", "c"),
    )
    np.testing.assert_allclose(lazy.statistic.values[numbers], expected, atol=1e-3)


def test_regress_in_pieces(scene):
    x, y, z = scene
    fit = y.chunk(600).surrogate.regress({"x": x, "z": z}, "pyramid", n=99, rng=0).compute()
    valid = x.notnull().values
    design = np.column_stack([x.values[valid], z.values[valid], np.ones(valid.sum())])
    np.testing.assert_allclose(fit.slope, np.linalg.lstsq(design, y.values[valid])[0][:2], 1e-7)
    assert ((fit.slope_low < fit.naive_slope_low) & (fit.naive_slope_high < fit.slope_high)).all()


def test_a_global_map_may_begin_at_any_longitude():
    values = np.random.default_rng(0).standard_normal((2, 720, 1500)).cumsum(axis=1)
    coords = {"lat": np.linspace(60, -60, 720), "lon": (np.arange(1500) + 0.5) * 0.24}
    x, y = (xr.DataArray(one, coords, ("lat", "lon")) for one in values)
    rolled = [one.assign_coords(lon=(one.lon + 180) % 360 - 180).sortby("lon") for one in (x, y)]
    first, second = (pyramid(*pair, cell_weights="area") for pair in ((x, y), rolled))
    xr.testing.assert_equal(first.null_score, second.null_score)


def test_a_checkpoint_spares_reading_again(scene, tmp_path):
    x, y, _ = scene
    first = pyramid(x.chunk(500), y, checkpoint=tmp_path).compute()
    again = pyramid(x.chunk(500), y, checkpoint=tmp_path)
    assert not any("read-" in str(key) for key in again.pvalue.data.dask)
    xr.testing.assert_identical(first, again.compute())


def test_a_long_job_is_announced_and_one_too_large_is_sent_to_the_pyramid(capsys):
    def lazy(side):
        return xr.DataArray(dask.array.zeros((side, side), chunks=4096), dims=("y", "x"))

    with xs.set_options(progress=None), dask.config.set(scheduler="sync"):
        lazy(64).surrogate.test(lazy(64), window=32)
        lazy(4096).surrogate.test(lazy(4096), "pyramid", window=32)
        assert not capsys.readouterr().err
        lazy(4096).surrogate.test(lazy(4096), window=32)
        notice = capsys.readouterr().err
    assert "should take about" in notice
    assert "'pyramid' asks the same question in about" in notice
    with pytest.raises(ValueError, match="method='pyramid'"):
        lazy(200_000).surrogate.test(lazy(200_000))
