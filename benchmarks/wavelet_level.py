"""False positives and power of the default test, on fractal, real and masked maps."""

from typing import NamedTuple

import numpy as np

from benchmarks.common.maps import (
    MASKS,
    RASTERS,
    SIDE,
    fractal_pairs,
    has_real_maps,
    masks,
    real_pairs,
)
from benchmarks.common.options import parser
from benchmarks.common.rates import ALPHA, rejection_rate
from benchmarks.common.report import print_heading, print_table

CORRELATION = 0.5
TARGET_COMPLETE, TARGET_MASKED = (0.035, 0.07), (0.025, 0.07)


class Case(NamedTuple):
    #: A β, or the names of two real rasters.
    source: float | tuple[str, str]
    mask: str | None = None
    #: For fractal fields only.
    shape: tuple[int, int] = (SIDE, SIDE)
    anisotropy: float = 1

    @property
    def is_real(self):
        return isinstance(self.source, tuple)

    def pairs(self, count, rng, reference):
        if self.is_real:
            pairs = real_pairs(*self.source, count, rng, reference)
        else:
            stretch = {"anisotropy": self.anisotropy, "angle": 0 if self.anisotropy == 1 else 45}
            pairs = fractal_pairs(self.source, count, rng, self.shape, **stretch)
        return pairs.masked(masks(self.mask, count, rng, self.shape)) if self.mask else pairs

    def __str__(self):
        name = " and ".join(self.source) if self.is_real else f"β {self.source}"
        if self.shape != (SIDE, SIDE):
            name += f", {self.shape[0]}×{self.shape[1]}"
        return name if self.anisotropy == 1 else f"{name}, both stretched {self.anisotropy}:1"


CASES = [
    *(Case(beta) for beta in (0, 1.5, 3, 4.5)),
    *(Case((name, name)) for name in RASTERS),
    Case(("elevation", "NDVI")),
    *(Case(source, mask) for mask in MASKS for source in (1.5, 3, 4.5, ("elevation", "NDVI"))),
    # The transform pads sides that are not powers of two, and converges less well on them.
    *(Case(beta, shape=shape) for shape in ((20, 20), (23, 40), (16, 64)) for beta in (3, 4.5)),
    Case(3, anisotropy=4),
]


def measure(case, count, n, rng, reference):
    pairs = case.pairs(count, rng, reference)
    level = rejection_rate(pairs, n=n, rng=rng)
    power = rejection_rate(pairs.head(count // 4).mixed(CORRELATION), n=n, rng=rng)
    verdict = level.verdict(*(TARGET_MASKED if case.mask else TARGET_COMPLETE))
    return [case, case.mask or "none", f"{level.tested:,}", level, verdict, power]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, n = (4, 39) if args.quick else (2000, 79)
    print_heading(
        "False positives of the wavelet test",
        f"{SIDE}×{SIDE} maps unless stated, Pearson's r, two-sided at {ALPHA:.0%}, n={n}, "
        f"seed {args.seed}. Power is on {count // 4} pairs of true correlation {CORRELATION}.",
    )
    real = has_real_maps(args.reference)
    # Each row has its own stream, so leaving some out does not change the others.
    cases = list(zip(CASES, np.random.default_rng(args.seed).spawn(len(CASES)), strict=True))
    print_table(
        ["Maps", "Mask", "Pairs tested", "False positives", "Target", "Power"],
        (
            measure(case, count, n, rng, args.reference)
            for case, rng in (cases[::4] if args.quick else cases)
            if real or not case.is_real
        ),
    )


if __name__ == "__main__":
    main()
