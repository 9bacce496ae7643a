"""The iterative amplitude-adjusted Fourier transform."""

from dataclasses import dataclass

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice, check_count
from xsurrogate._core.field import Field
from xsurrogate._core.jit import kernel
from xsurrogate._kernels.fill import fill_harmonically
from xsurrogate._kernels.random import permutations
from xsurrogate._kernels.ranking import RankMatcher
from xsurrogate._stats.level_warnings import if_autocorrelated, if_seam_matters
from xsurrogate.nulls._base import NullModel, Sampler, require_ordered


@dataclass(frozen=True)
class IAAFT(NullModel):
    """Alternate between the map's Fourier amplitudes and its values.

    Keeps the values, the gaps and the periodic power spectrum; one of values and
    spectrum exactly, the other closely. With gaps, the spectrum is that of the
    harmonically filled map.

    Null hypothesis: the map is a monotonic transform of a periodic, stationary Gaussian
    field, independent of the other map. The test is liberal for smooth maps, whose
    opposite edges differ.

    Parameters
    ----------
    max_iter : int
        A surrogate whose ranks still change after this many rounds is flagged
        ``unconverged``.
    exact : {"values", "spectrum"}
        Which of the two is imposed last.

    References
    ----------
    Schreiber and Schmitz (1996), Physical Review Letters 77: 635, as set out for maps in
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766, Methods 1.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> field = xs.fractal_field(3, (32, 32), rng=0)
    >>> field.surrogate.iaaft(5, rng=0).shape
    (5, 32, 32)
    """

    max_iter: int = 200
    exact: str = "values"

    name = "iaaft"
    supports = ("lattice", "transect")
    cost = 600
    flag = ("unconverged", "ranks were still changing at max_iter")

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter)
        check_choice("exact", self.exact, ("values", "spectrum"))

    def prepare(self, field: Field) -> Sampler:
        """Prepare one map."""
        require_ordered(field, self.name)
        return _Iteration(self, field)

    def keeps_values(self, nominal: bool) -> bool:
        """Return True, unless the spectrum is imposed last."""
        return self.exact == "values"

    def caution(self, x: Field, y: Field) -> str | None:
        """Warn for smooth maps, and for patchy ones of two values."""
        if x.is_binary and y.is_binary:
            return if_autocorrelated(x, y, f"{self.name} breaks up the patches of two values")
        return if_seam_matters(x, y, self.name)


class _Iteration(Sampler):
    def __init__(self, options: IAAFT, field: Field) -> None:
        self.options, self.field = options, field
        self.filled = fill_harmonically(field.standardised())
        self.amplitudes = np.abs(np.fft.rfftn(self.filled))

    def draw(self, seeds: Array) -> Array:
        return self.draw_flagged(seeds)[0]

    def draw_flagged(self, seeds: Array) -> tuple[Array, Array]:
        field = self.field
        match = RankMatcher(self.filled[field.valid].astype(np.float32), seeds)
        maps = self.filled.astype(np.float32).ravel()[permutations(seeds, self.filled.size)]
        cells = field.valid.ravel() if field.has_gaps else slice(None)
        finished, active = np.empty_like(maps), np.arange(len(seeds))
        for _ in range(self.options.max_iter):
            previous, maps = maps[:, cells], self._impose_spectrum(maps)
            maps[:, cells] = matched = match(maps[:, cells], active)
            moving = (matched != previous).any(axis=1)
            if not moving.all():
                finished[active] = maps
                maps, active = maps[moving], active[moving]
            if not len(active):
                break
        finished[active] = maps
        unconverged = np.isin(np.arange(len(seeds)), active)
        if self.options.exact == "values":
            return field.scatter(RankMatcher(field.data, seeds)(finished[:, cells])), unconverged
        mean, std = field.moments
        data = self._impose_spectrum(finished.astype(float))[:, cells]
        return field.scatter(mean + std * data), unconverged

    def _impose_spectrum(self, maps: Array) -> Array:
        from scipy import fft

        shape = self.filled.shape
        axes = range(1, len(shape) + 1)
        spectra = fft.rfftn(maps.reshape(-1, *shape), axes=axes)
        amplitudes = self.amplitudes.astype(maps.dtype).ravel()
        _set_amplitudes(spectra.reshape(len(maps), -1).view(maps.dtype), amplitudes)
        # The mean has a sign as well as an amplitude.
        spectra.reshape(len(maps), -1)[:, 0] = self.filled.sum()
        return fft.irfftn(spectra, shape, axes, overwrite_x=True).reshape(len(maps), -1)


@kernel
def _set_amplitudes(spectra: Array, amplitudes: Array) -> None:
    """Rescale complex numbers, stored as pairs, keeping their phases."""
    for draw in range(len(spectra)):
        for i in range(len(amplitudes)):
            real, imaginary = spectra[draw, 2 * i], spectra[draw, 2 * i + 1]
            size = np.sqrt(real * real + imaginary * imaginary)
            gain = amplitudes[i] / size
            spectra[draw, 2 * i] = real * gain if size > 0 else amplitudes[i]
            spectra[draw, 2 * i + 1] = imaginary * gain if size > 0 else imaginary
