"""Named kinds of map, from which the benchmarks of false positives draw their pairs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from benchmarks.common.maps import SIDE, Pairs, fractal_pairs, has_real_maps, masks, real_pairs

ELEVATION, NDVI, BOTH = ("elevation", "elevation"), ("NDVI", "NDVI"), ("elevation", "NDVI")


class Case(NamedTuple):
    #: A β, or the names of two real rasters.
    source: float | tuple[str, str]
    mask: str | None = None
    #: The rest is for fractal fields only.
    shape: tuple[int, int] = (SIDE, SIDE)
    #: How far both maps are stretched along one diagonal.
    anisotropy: float = 1
    #: The standard deviation of a north–south slope that is added to both, the same way up.
    gradient: float = 0

    @property
    def is_real(self):
        return isinstance(self.source, tuple)

    def pairs(self, count, rng, reference, distinct_masks=None):
        """Return unrelated pairs. Fewer `distinct_masks` let msr reuse its bases."""
        if self.is_real:
            pairs = real_pairs(*self.source, count, rng, reference)
        else:
            stretch = {"anisotropy": self.anisotropy, "angle": 0 if self.anisotropy == 1 else 45}
            pairs = fractal_pairs(self.source, count, rng, self.shape, **stretch)
        if self.gradient:
            slope = xr.DataArray(np.linspace(-1, 1, self.shape[0]), dims="y")
            pairs = Pairs(*(da + self.gradient * slope / slope.std() for da in pairs))
        if not self.mask:
            return pairs
        valid = masks(self.mask, distinct_masks or count, rng, self.shape)
        return pairs.masked(valid[np.arange(count) * len(valid) // count])

    def __str__(self):
        parts = [" and ".join(dict.fromkeys(self.source)) if self.is_real else f"β {self.source}"]
        parts += [f"{self.shape[0]}×{self.shape[1]}"] * (self.shape != (SIDE, SIDE))
        parts += [f"both stretched {self.anisotropy}:1"] * (self.anisotropy != 1)
        parts += ["shared gradient"] * bool(self.gradient)
        return ", ".join(parts + [f"{self.mask} mask"] * bool(self.mask))


def seeded(cases: Sequence[Case], args) -> Iterator[tuple[Case, np.random.Generator]]:
    """Yield the cases that can run, each with its own stream, so that none depends on another."""
    real = has_real_maps(args.reference) if any(case.is_real for case in cases) else False
    rows = list(zip(cases, np.random.default_rng(args.seed).spawn(len(cases)), strict=True))
    chosen = rows[:1] if args.quick else rows
    return iter([(case, rng) for case, rng in chosen if real or not case.is_real])
