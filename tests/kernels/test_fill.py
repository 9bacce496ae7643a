"""Harmonic filling, against a direct solve."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import spsolve

from benchmarks.common.maps import MASKS, masks
from xsurrogate._kernels.fill import fill_harmonically


def solve_directly(values):
    down, across = (sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1) for n in values.shape)
    system = sparse.csr_array(laplacian(sparse.kronsum(across, down)))
    filled, gaps = values.flatten(), np.isnan(values).ravel()
    filled[gaps] = spsolve(system[gaps][:, gaps], -system[gaps][:, ~gaps] @ filled[~gaps])
    return filled.reshape(values.shape)


def assert_filled_harmonically(valid):
    values = np.where(valid, np.random.default_rng(0).standard_normal(valid.shape), np.nan)
    filled = fill_harmonically(values)
    assert_array_equal(np.isnan(values), ~valid)
    assert_array_equal(filled[valid], values[valid])
    assert_allclose(filled, solve_directly(values), atol=1e-4)


@pytest.mark.parametrize("shape", [(32, 32), (5, 91), (127, 150)])
@pytest.mark.parametrize("kind", MASKS)
def test_coasts_clouds_and_speckle(kind, shape):
    assert_filled_harmonically(masks(kind, 1, 0, shape).values[0])


def test_chessboard():
    assert_filled_harmonically(np.indices((17, 20)).sum(axis=0) % 2 == 0)


@pytest.mark.parametrize("cells", [[(0, 0)], [(0, 0), (119, 99)], [(60, 50), (60, 51)]])
def test_a_cell_or_two_in_a_wide_gap(cells):
    valid = np.zeros((120, 100), bool)
    valid[tuple(np.transpose(cells))] = True
    assert_filled_harmonically(valid)


@given(st.integers(2, 24), st.integers(2, 24), st.floats(0, 1))
def test_any_shape_and_share_of_gaps(rows, columns, share):
    valid = np.random.default_rng(1).random((rows, columns)) < share
    valid[0, 0], valid[-1, -1] = True, False
    assert_filled_harmonically(valid)


def test_a_transect_gets_straight_lines_and_level_ends():
    values = np.array([np.nan, 1, np.nan, np.nan, -2, np.nan, np.nan])
    assert_allclose(fill_harmonically(values), [1, 1, 0, -1, -2, -2, -2], atol=1e-5)


def test_a_gap_among_zeros_is_zero():
    assert_array_equal(fill_harmonically(np.array([[0, np.nan], [0, 0]])), np.zeros((2, 2)))
