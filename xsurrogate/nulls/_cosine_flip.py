"""Random signs on the cosine transform."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._kernels.cosine import (
    flipped,
    flipped_correlations,
    flipped_sums,
    from_cosines,
    octave_bands,
    small_to_cosines,
    to_cosines,
)
from xsurrogate._kernels.fill import fill_harmonically
from xsurrogate._kernels.pilot import pilot_seeds, restoring_gains
from xsurrogate._kernels.ranking import RankMatcher, take_values
from xsurrogate._kernels.spectral import steer_to_values
from xsurrogate._stats.level_warnings import if_shared_anisotropy, if_smooth_patches
from xsurrogate.nulls._base import NullModel, Sampler, require_ordered, require_same_gaps


@dataclass(frozen=True)
class CosineFlip(NullModel):
    """Give each coefficient of the map's cosine transform a random sign.

    Keeps the mean, the variance, the gaps and the amplitude of every cosine. No edge is
    wrapped. Gaps are filled by smooth interpolation, the roughness that this loses is put
    back, and the gaps are masked again. It is the default method along time.

    Joint surrogates keep their cross-correlations exactly without gaps, and roughly with them.

    Null hypothesis: the map is one outcome of a process with this spectrum, independent of
    the other map. It cannot tell one diagonal from the other, so it is liberal for two maps
    that are elongated along the same diagonal.

    Parameters
    ----------
    keep_values : bool
        Give surrogates exactly the map's values, by iterated rank matching.

    References
    ----------
    This is the singleton procedure of Wagner and Dray (2015), Methods in Ecology and
    Evolution 6: 1169, on the eigenvectors of the grid's Laplacian.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> field = xs.fractal_field(3, (32, 32), rng=0)
    >>> field.surrogate.cosine_flip(5, rng=0).shape
    (5, 32, 32)
    """

    keep_values: bool = False

    name = "cosine_flip"
    supports = ("lattice", "transect")
    cost = 8

    def prepare(self, field: Field) -> Sampler:
        """Transform the map."""
        require_ordered(field, self.name)
        return _WithValues(field) if self.keep_values else _Flipper(field)

    def prepare_jointly(self, fields: Sequence[Field]) -> list[Sampler]:
        """Give all maps the same signs. With gaps, their correlations are kept roughly."""
        if self.keep_values:
            raise ValueError("Joint randomisation needs keep_values=False.")
        require_same_gaps(fields, self.name)
        return [self.prepare(field) for field in fields]

    @property
    def correlates_batches(self) -> bool:
        """True, unless values are kept or a subclass may draw differently."""
        return not self.keep_values and type(self) is CosineFlip

    def correlate_batch(self, drawn: Array, fixed: Array, seeds: Array) -> Array:
        """Sum the products of the maps' coefficients, with the signs of each seed."""
        return flipped_correlations(small_to_cosines(drawn), small_to_cosines(fixed), seeds)

    def keeps_values(self, nominal: bool) -> bool:
        """Follow `keep_values`."""
        return bool(self.keep_values)

    def caution(self, x: Field, y: Field) -> str | None:
        """Warn for smooth maps of two values, and for maps that share an anisotropy."""
        blurred = None if self.keep_values else if_smooth_patches(x, y, self.name)
        return blurred or if_shared_anisotropy(x, y, self.name)


class _Flipper(Sampler):
    def __init__(self, field: Field) -> None:
        self.field = field
        values = field.standardised()
        filled = fill_harmonically(values)
        self.cosines = to_cosines(filled[None])[0]
        if field.has_gaps:
            # Flipping spreads the smooth fill over the whole map. This puts the roughness back.
            lost = max(_roughness(values) - _roughness(filled), 0)
            self.cosines[1:] = np.copysign(np.sqrt(self.cosines[1:] ** 2 + lost), self.cosines[1:])
            self.cosines *= np.sqrt(self._octave_gains(filled))

    def _octave_gains(self, filled: Array) -> Array:
        bands = octave_bands(filled.shape)
        trials = (
            from_cosines(flipped(self.cosines, seed), filled.shape)[0]
            for seed in pilot_seeds()[:, None]
        )

        def energies(image: Array) -> Array:
            return np.bincount(bands, to_cosines(image[None])[0] ** 2)

        return restoring_gains(filled, self.field.valid, trials, energies)[bands]

    def draw(self, seeds: Array) -> Array:
        maps = from_cosines(flipped(self.cosines, seeds), self.field.values.shape)
        if self.field.has_gaps:
            maps.T[...] /= np.maximum(self.field.gather(maps).std(axis=1), 1e-300)
        return self.field.destandardise(maps)

    def correlator(self, other: Array) -> Callable[[Array], tuple[Array, Array]] | None:
        if self.field.has_gaps:
            return None
        partner = to_cosines((other - other.mean()).reshape(1, *self.field.values.shape))[0]
        terms = self.cosines * partner / np.sqrt(len(partner) * (partner @ partner))
        return lambda seeds: (flipped_sums(terms, seeds), np.zeros(len(seeds), bool))


def _roughness(values: Array) -> float:
    """Return the variance of white noise with the map's mean squared second difference."""
    bends = np.concatenate([np.diff(values, 2, axis).ravel() for axis in range(values.ndim)])
    bends = bends[~np.isnan(bends)]
    return float(bends @ bends / (6 * max(len(bends), 1)))


class _WithValues(Sampler):
    def __init__(self, field: Field) -> None:
        self.field, self.bands = field, octave_bands(field.values.shape)
        self.cosines = _Flipper(field).cosines
        self.sorted = np.sort(field.standardised()[field.valid])

    def draw(self, seeds: Array) -> Array:
        field, shape = self.field, self.field.values.shape

        def realise(cosines: Array) -> Array:
            maps = from_cosines(cosines, shape).reshape(len(seeds), -1)
            return take_values(maps, self.sorted, field.valid.ravel()).reshape(-1, *shape)

        start = flipped(self.cosines, seeds)
        maps = steer_to_values(start, self.cosines, self.bands, realise, to_cosines)
        return field.scatter(RankMatcher(field.data, seeds)(field.gather(maps)))
