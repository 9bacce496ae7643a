"""Wavelet synthesis as a plain loop over the dtcwt package: baseline and oracle."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

import dtcwt
import numpy as np


def _asfarray(values, dtype=float):
    return np.asarray(values, dtype if np.issubdtype(dtype, np.inexact) else float)


def _issubsctype(values, kind):
    return np.issubdtype(getattr(values, "dtype", values), kind)


@contextmanager
def dtcwt_transform(biort="near_sym_b", qshift="qshift_b") -> Iterator[dtcwt.Transform2d]:
    """Yield dtcwt's transform, lending NumPy the two functions that version 2 removed."""
    with (
        mock.patch.multiple(np, create=True, asfarray=_asfarray, issubsctype=_issubsctype),
        # It would log two warnings for each transform of an odd shape.
        mock.patch("dtcwt.numpy.transform2d.logging"),
    ):
        yield dtcwt.Transform2d(biort, qshift)


def all_levels(shape: tuple[int, ...]) -> int:
    return max(1, int(np.ceil(np.log2(max(shape)))))


def subband_energies(image: np.ndarray, **filters: str) -> np.ndarray:
    """Return the energies of one map, as (level, orientation)."""
    with dtcwt_transform(**filters) as transform:
        return _energies(transform.forward(image, all_levels(image.shape)))


def energy_errors(image: np.ndarray, surrogates: np.ndarray, **filters: str) -> np.ndarray:
    """Return the relative errors of energy, as (surrogate, level, orientation)."""
    energies = np.array([subband_energies(surrogate, **filters) for surrogate in surrogates])
    return np.abs(energies / subband_energies(image, **filters) - 1)


def plain_surrogate(
    image: np.ndarray, noise: np.ndarray, iterations: int = 25, **filters: str
) -> np.ndarray:
    """Give noise of variance 1 the energies of a map (Deblauwe et al. 2012, Methods 2)."""
    (rows, columns), depth = image.shape, all_levels(image.shape)
    target = subband_energies((image - image.mean()) / image.std(), **filters)
    with dtcwt_transform(**filters) as transform:
        for _ in range(iterations):
            pyramid = transform.forward(noise, depth)
            gains = np.sqrt(target / _energies(pyramid))
            for subbands, gain in zip(pyramid.highpasses, gains, strict=True):
                subbands *= gain
            noise = transform.inverse(pyramid)[:rows, :columns]
    return (noise - noise.mean()) * image.std() + image.mean()


def _energies(pyramid) -> np.ndarray:
    return np.array([(np.abs(level) ** 2).sum(axis=(0, 1)) for level in pyramid.highpasses])
