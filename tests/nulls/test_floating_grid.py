"""The floating grid as a null model."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import xsurrogate as xs
from tests.maps import noise, points, smooth, with_gaps


def line():
    return points(xy=np.column_stack([np.arange(1, 11), np.zeros(10)]))


@pytest.mark.parametrize(("scale", "expected"), [(3, 0.93), (6, 0.77), (1000, 0.01), (np.inf, 0)])
def test_positions_on_a_line_correlate_as_in_the_vignette(scale, expected):
    indices = line().surrogate.floating_grid_indices(20_000, scale=scale, rng=0).values
    own = np.broadcast_to(np.arange(10), indices.shape)
    assert np.corrcoef(own.ravel(), indices.ravel())[0, 1] == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("ratio", [1, 4])
@pytest.mark.parametrize("direction", [0, 0.7, np.pi / 2])
def test_two_points_share_a_cell_as_often_as_buffons_needle_says(ratio, direction):
    width, height, length = 10 * ratio**0.5, 10 / ratio**0.5, 4
    xy = [(0, 0), (length * np.cos(direction), length * np.sin(direction)), (99, 0), (0, 99)]
    indices = xs.floating_grid_indices(points(xy=xy), 40_000, scale=10, ratio=ratio, rng=1)
    crossing = (2 * length * (width + height) - length**2) / (np.pi * width * height)
    assert (indices[:, 0] == 1).mean() == pytest.approx((1 - crossing) / 2, abs=0.008)


def test_an_infinite_scale_draws_every_order_equally_often():
    indices = xs.floating_grid_indices(points(4), 24_000, scale=np.inf, rng=0)
    counts = np.unique(indices, axis=0, return_counts=True)[1]
    assert len(counts) == 24
    assert np.abs(counts - 1000).max() < 125


@given(st.floats(1e-6, 300), st.floats(0.1, 10), st.booleans(), st.integers(0, 99))
def test_values_move_within_a_cells_diagonal_and_their_group(scale, ratio, bootstrap, seed):
    da, groups = with_gaps(points(), [3, 7]), np.arange(60) % 3
    options = {"scale": scale, "ratio": ratio, "groups": groups, "bootstrap": bootstrap}
    indices = xs.floating_grid_indices(da, 5, **options, rng=seed).values
    z = da.x.values + 1j * da.y.values
    assert np.abs(z[indices] - z).max() <= scale * np.sqrt(ratio + 1 / ratio)
    assert (groups[indices] == groups).all()
    assert (np.isnan(da.values[indices]) == np.isnan(da.values)).all()
    assert bootstrap or (np.sort(indices) == np.arange(60)).all()


def test_a_bootstrap_leaves_out_the_expected_share():
    indices = xs.floating_grid_indices(points(), 300, scale=np.inf, bootstrap=True, rng=0).values
    kept = np.mean([len(set(row)) for row in indices]) / 60
    assert kept == pytest.approx(1 - (59 / 60) ** 60, abs=0.01)


@pytest.mark.parametrize(
    "options", [{}, {"bootstrap": True}, {"sampler": lambda m, rng: rng.permutation(m)}]
)
def test_indices_reproduce_the_generator_in_the_inputs_own_order(options):
    da = with_gaps(noise((7, 9)), np.s_[:2, :3]).T.expand_dims("band", axis=1)
    indices = da.surrogate.floating_grid_indices(6, scale=100, rng=3, **options)
    maps = da.surrogate.floating_grid(6, scale=100, rng=3, **options)
    assert indices.dims == maps.dims
    assert_array_equal(da.values.ravel()[indices], maps)
    assert not maps[0].equals(maps[1])


def test_longitude_and_latitude_take_a_scale_in_metres():
    coords = {"lon": ("point", [179.999, -179.999, 179, -179]), "lat": ("point", [60.0] * 4)}
    da = xr.DataArray(np.arange(4.0), coords, "point")
    indices = xs.floating_grid_indices(da, 200, scale=2000, rng=0).values
    assert 0.35 < (indices[:, 0] == 1).mean() < 0.6
    assert (indices[:, 2:] == [2, 3]).all()


def test_a_sampler_sees_positions_in_the_map():
    da = with_gaps(line(), [0, 4])
    indices = xs.floating_grid_indices(da, 1, scale=np.inf, sampler=lambda m, rng: m[::-1])
    assert_array_equal(indices[0], [0, 9, 8, 7, 4, 6, 5, 3, 2, 1])


def test_a_transform_within_cells_removes_a_trend():
    da = noise() + np.arange(16)
    plain, scaled = (
        da.surrogate.floating_grid(9, scale=90, within=within, rng=0)
        for within in (None, lambda v: (v - v.mean()) / v.std())
    )
    assert np.ptp(plain.mean(["surrogate", "y"]).values) > 10
    assert np.abs(scaled.mean(["surrogate", "y"])).max() < 0.3
    assert 0 < scaled.isnull().mean() < 0.1


@pytest.mark.parametrize("sampler", [None, lambda m, rng: rng.permutation(m)])
def test_joint_maps_with_different_gaps_move_together(sampler):
    stack = xr.concat([with_gaps(noise(), np.s_[:4]), with_gaps(noise(), np.s_[:, :3])], "band")
    maps = stack.surrogate.floating_grid(4, scale=150, joint="band", sampler=sampler, rng=0)
    assert (maps.isnull() == stack.isnull()).all()
    assert np.abs(maps.diff("band")).max() == 0
    assert (maps != stack).where(stack.notnull()).mean() > 0.8


def test_it_serves_as_a_method_and_says_what_it_cannot_do():
    x, y = smooth(seed=1), smooth(seed=2)
    with pytest.raises(ValueError, match=r"FloatingGrid\(scale="):
        x.surrogate.test(y, "floating_grid")
    with pytest.warns(xs.SurrogateWarning, match="coarser than scale=150"):
        x.surrogate.test(y, xs.nulls.FloatingGrid(150), n=9)
    with pytest.warns(xs.SurrogateWarning, match="not the observed map"):
        noise().surrogate.test(y, xs.nulls.FloatingGrid(150, within=np.negative), n=9)
    samples = xs.fractal_field(0, (8, 8), 40, rng=0)
    curves = samples.surrogate.calibrate([xs.nulls.FloatingGrid(3)], pairs=20, n=19, rng=0)
    assert 0.25 < curves.pvalue.mean() < 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"scale": bad}, "scale must be") for bad in (0, -1, np.nan, "3", None, True)),
        ({"scale": 1e-300}, "too small"),
        ({"ratio": np.inf}, "ratio must be"),
        ({"bootstrap": "no"}, "True or False"),
        ({"within": "scale"}, "must be a function"),
        ({"within": np.mean}, "one real number a value"),
        ({"within": np.negative, "categorical": True}, "class codes"),
        ({"sampler": lambda m, rng: m + 1}, "from among them"),
        ({"sampler": lambda m, rng: m[:1]}, "as many indices"),
        ({"sampler": max, "bootstrap": True}, "one of them"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        xs.floating_grid(points(), 2, **{"scale": 40, "rng": 0} | options)
