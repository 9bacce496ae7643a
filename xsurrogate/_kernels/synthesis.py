"""Wavelet synthesis on one mask, for any number of maps at a time."""

from collections.abc import Iterator

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._kernels.fill import fill_harmonically
from xsurrogate._kernels.matching import Target, match_energies
from xsurrogate._kernels.pilot import pilot_seeds, restoring_gains
from xsurrogate._kernels.random import white_noise
from xsurrogate._kernels.wavelet import transform_for

#: Every subband gets at least this share of the total energy, to stay clear of float32 underflow.
_LEAST_ENERGY = 1e-14
_PILOT_ITERATIONS = 12


class Synthesiser:
    """Measures and imposes subband energies, weighted by one mask."""

    def __init__(self, valid: Array, biort: str, qshift: str, isotropic: bool) -> None:
        self.transform = transform_for(valid.shape, biort, qshift)
        self.weights = self.transform.coefficient_weights(valid)
        self.valid, self.isotropic = valid, isotropic

    def target(self, values: Array) -> Target:
        """Return the energies for surrogates of a standardised map with NaN in its gaps."""
        filled = fill_harmonically(values)
        target = Target(self._energies(filled), self.weights, self.isotropic)
        if self.valid.all():
            return target
        batches = self.each_batch(target, pilot_seeds(), _PILOT_ITERATIONS, True)
        trials = (image for _, images in batches for image in images)
        gains = restoring_gains(filled, self.valid, trials, self._matched_energies)
        return target._replace(energies=target.energies * gains)

    def _energies(self, image: Array) -> Array:
        energies = self.transform.energies(image, self.weights)
        return energies + _LEAST_ENERGY * energies.sum()

    def _matched_energies(self, image: Array) -> Array:
        energies = self._energies(image)
        return energies.sum(axis=1, keepdims=True) if self.isotropic else energies

    def synthesise(self, target: Target, seeds: Array, iterations: int, accelerate: bool) -> Array:
        """Return one float32 image a seed, with the target's energies."""
        images = np.empty((len(seeds), *self.transform.shape), np.float32)
        for batch, finished in self.each_batch(target, seeds, iterations, accelerate):
            images[batch] = finished
        return images

    def each_batch(
        self, target: Target, seeds: Array, iterations: int, accelerate: bool
    ) -> Iterator[tuple[slice, Array]]:
        """Yield which images are done, and a view of them that the next batch overwrites."""
        for batch, workspace, image in self.batches(len(seeds)):
            white_noise(seeds[batch], image)
            match_energies(self.transform.plan, workspace, target, iterations, bool(accelerate))
            yield batch, image.transpose(2, 0, 1)

    def batches(self, count: int) -> Iterator[tuple[slice, Array, Array]]:
        """Yield which maps are next, a workspace, and their (rows, columns, map) view of it."""
        workspace = self.transform.workspace()
        image = self.transform.image.view(workspace)
        for start in range(0, count, self.transform.batch):
            stop = min(start + self.transform.batch, count)
            yield slice(start, stop), workspace, image[..., : stop - start]
