"""One axis of the dual-tree complex wavelet transform, as sparse matrices.

The transform is linear and separable, so a level is one analysis and one synthesis
matrix per axis. Mirrored edges and the padding of odd lengths are folded into them,
which leaves the compiled code a single operation to be good at.
"""

from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from xsurrogate._core.arrays import Array

BIORTS = ("antonini", "legall", "near_sym_a", "near_sym_b")
QSHIFTS = ("qshift_06", "qshift_32", "qshift_a", "qshift_b", "qshift_c", "qshift_d")


class AxisLevel(NamedTuple):
    """One level along one axis: the low-pass half comes first, then the high-pass."""

    analysis: sparse.csr_array
    synthesis: sparse.csr_array
    #: Averages the input samples that lie under each sample of either half.
    footprint: sparse.csr_array


def count_levels(shape: tuple[int, ...]) -> int:
    """Return the depth at which one coefficient spans the longer side."""
    return max(1, (max(shape) - 1).bit_length())


def axis_levels(length: int, depth: int, biort: str, qshift: str) -> list[AxisLevel]:
    """Return the matrices of every level along an axis, finest first."""
    levels = [_first_level(length, biort)]
    while len(levels) < depth:
        levels.append(_qshift_level(levels[-1].footprint.shape[0], qshift))
    return levels


@cache
def _taps(bank: str) -> dict[str, Array]:
    # These are the files behind dtcwt.coeffs. Importing that module would load the
    # package's TensorFlow and OpenCL back ends, and its cache is not thread-safe.
    spec = find_spec("dtcwt")
    if spec is None or spec.origin is None:
        raise ImportError("The wavelet filters are missing: pip install 'dtcwt==0.13.0'")
    with np.load(Path(spec.origin).parent / "data" / f"{bank}.npz") as filters:
        return {name: filters[name].ravel() for name in filters if name[0] in "gh"}


def _first_level(length: int, biort: str) -> AxisLevel:
    taps = _taps(biort)
    even = length + length % 2
    pad = _repeat_edges(length, 0, even - length)

    def centred(name: str) -> sparse.csr_array:
        return _convolution(taps[name], np.arange(even) + len(taps[name]) // 2, 1, even)

    analysis = sparse.vstack([centred("h0o"), centred("h1o")], format="csr") @ pad
    synthesis = sparse.hstack([centred("g0o"), centred("g1o")], format="csr")[:length]
    return AxisLevel(analysis, synthesis, pad)


def _qshift_level(length: int, qshift: str) -> AxisLevel:
    taps = _taps(qshift)
    margin = length % 4 // 2
    padded = length + 2 * margin
    pad = _repeat_edges(length, margin, margin)

    def interleaved_trees(on_even: Array, on_odd: Array) -> sparse.csr_array:
        last = np.arange(0, padded, 4) + len(on_even)
        trees = [_convolution(on_even, last, 2, padded), _convolution(on_odd, last + 1, 2, padded)]
        if on_even @ on_odd < 0:
            trees.reverse()
        return sparse.vstack(trees, format="csr")[np.arange(padded // 2).reshape(2, -1).T.ravel()]

    halves = [interleaved_trees(taps[f"h{half}b"], taps[f"h{half}a"]) for half in "01"]
    orthonormal = sparse.vstack(halves, format="csr")
    halve = _convolution(np.full(2, 0.5), np.arange(1, padded, 2), 1, padded)
    return AxisLevel(orthonormal @ pad, orthonormal.T.tocsr()[margin:][:length], halve @ pad)


def _convolution(taps: Array, last: Array, stride: int, length: int) -> sparse.csr_array:
    """Row i is the sum over j of ``taps[j] * x[last[i] - stride * j]``, edges mirrored."""
    columns = (last[:, None] - stride * np.arange(len(taps))) % (2 * length)
    columns = np.minimum(columns, 2 * length - 1 - columns)
    rows = np.repeat(np.arange(len(last)), len(taps))
    entries = np.tile(taps, len(last))
    return sparse.csr_array((entries, (rows, columns.ravel())), shape=(len(last), length))


def _repeat_edges(length: int, before: int, after: int) -> sparse.csr_array:
    return _convolution(np.ones(1), np.arange(-before, length + after), 1, length)
