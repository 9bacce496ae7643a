"""Wavelet synthesis of maps that must keep their values or classes.

Forcing the working image back onto the values at every step traps it in local minima.
Instead continuous latent fields are kept. A copy is given the values, its subband
energies are measured, and the latent fields are scaled by how far those fall short.
"""

from collections.abc import Callable, Sequence

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.jit import kernel
from xsurrogate._core.seeds import branch
from xsurrogate._kernels.lanes import LANES
from xsurrogate._kernels.matching import Target, energies_to_gains
from xsurrogate._kernels.synthesis import Synthesiser
from xsurrogate._kernels.wavelet import ORIENTATIONS, analyse, synthesise

#: Plain iterations that shape the latent fields before they are steered.
_WARM_UP = 5
_LARGEST_GAIN = 2
_FIELD_BRANCH = 100


def steer(
    synthesiser: Synthesiser,
    targets: Sequence[Target],
    seeds: Array,
    iterations: int,
    realise: Callable[[Array], Array],
) -> Array:
    """Return (target, seed, cell) latent fields whose realisations have the targets' energies.

    `realise` turns such fields into maps of the same shape. The seeds must fit one batch.
    """
    transform = synthesiser.transform
    warm_up = min(_WARM_UP, iterations)
    latent = np.stack(
        [
            synthesiser.synthesise(target, branch(seeds, _FIELD_BRANCH + i), warm_up, False)
            for i, target in enumerate(targets)
        ]
    )
    flat = latent.reshape(len(targets), len(seeds), -1)
    _, workspace, image = next(synthesiser.batches(len(seeds)))
    maps = image.transpose(2, 0, 1)
    gains, unused = np.empty((2, transform.depth, ORIENTATIONS, LANES), np.float32)
    levels = (transform.plan, 0, transform.depth, workspace)
    _standardise(flat)
    for _ in range(iterations - warm_up):
        for target, field, copy in zip(targets, latent, realise(flat), strict=True):
            maps[...] = copy.reshape(field.shape)
            analyse(*levels, target.weights, gains)
            energies_to_gains(target, 0, transform.depth, gains)
            maps[...] = field
            analyse(*levels, target.weights, unused)
            synthesise(*levels, gains.clip(1 / _LARGEST_GAIN, _LARGEST_GAIN))
            field[...] = maps
        _standardise(flat)
    return flat


@kernel
def _standardise(latent: Array) -> None:
    for fields in latent:
        for field in fields:
            total = squares = 0.0
            for i in range(len(field)):
                total += field[i]
                squares += field[i] * field[i]
            mean = total / len(field)
            scale = np.float32(1 / np.sqrt(max(squares / len(field) - mean * mean, 1e-30)))
            for i in range(len(field)):
                field[i] = (field[i] - np.float32(mean)) * scale


class ClassAssignment:
    """Gives each cell the class whose latent field is highest, with offsets that fix the counts."""

    def __init__(self, counts: Array, valid: Array, draws: int) -> None:
        self.counts = counts
        self.cells = slice(None) if valid.all() else np.flatnonzero(valid)
        self.offsets = np.zeros((len(counts), draws, 1), np.float32)

    def indicators(self, latent: Array) -> Array:
        """Return a 0/1 map a class, with close to the right counts."""
        self._tune(latent[..., self.cells])
        scores = latent + self.offsets
        return scores == scores.max(axis=0)

    def exact_classes(self, latent: Array) -> Array:
        """Return (draw, valid cell) class numbers, with exactly the right counts."""
        latent = latent[..., self.cells]
        self._tune(latent)
        scores = latent + self.offsets
        classes = np.full(scores.shape[1:], len(self.counts) - 1)
        for number, later in enumerate(_best_later_scores(scores)[:-1]):
            shortfall = np.where(classes < number, np.inf, later - scores[number])
            chosen = np.argpartition(shortfall, self.counts[number], axis=1)
            np.put_along_axis(classes, chosen[:, : self.counts[number]], number, axis=1)
        return classes

    def _tune(self, latent: Array) -> None:
        """Set each class's offset in turn so that it wins its own number of cells."""
        earlier = np.float32(-np.inf)
        for number, later in enumerate(_best_later_scores(latent + self.offsets)):
            count = self.counts[number]
            shortfall = np.partition(np.maximum(earlier, later) - latent[number], count, axis=1)
            self.offsets[number, :, 0] = (
                shortfall[:, :count].max(axis=1) + shortfall[:, count]
            ) / 2
            earlier = np.maximum(earlier, latent[number] + self.offsets[number])


def _best_later_scores(scores: Array) -> Array:
    """Return for each class the highest score among the classes after it."""
    best = np.full_like(scores, -np.inf)
    for number in reversed(range(len(scores) - 1)):
        np.maximum(best[number + 1], scores[number + 1], out=best[number])
    return best
