"""The generators beside their baselines: IAAFT as a NumPy loop, and BrainSMASH.

BrainSMASH is optional: `pip install brainsmash` adds its row.
"""

from importlib.util import find_spec

import numpy as np
from scipy.spatial.distance import cdist

import xsurrogate as xs
from benchmarks.common.maps import SIDE
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread
from xsurrogate.nulls._moran_basis import forget_bases

BRAINSMASH_DRAWS = 10
#: The wavelet is timed in wavelet_speed.
GENERATORS = {name: {} for name in xs.nulls.REGISTRY if name != "dtcwt_synth"}
GENERATORS["floating_grid"] = {"scale": 4}


def plain_iaaft(values, rng, max_iter=200):
    """Iterate until the ranks stop changing, as `xs.iaaft` does."""
    amplitudes, ordered = np.abs(np.fft.rfft2(values)), np.sort(values, None)
    image = rng.permutation(ordered).reshape(values.shape)
    for _ in range(max_iter):
        phases = np.exp(1j * np.angle(np.fft.rfft2(image)))
        shaped, matched = np.fft.irfft2(amplitudes * phases, values.shape), np.empty(values.size)
        matched[np.argsort(shaped, None)] = ordered
        previous, image = image, matched.reshape(values.shape)
        if np.array_equal(image, previous):
            break
    return image


def brainsmash_seconds(values, n):
    """Return the time for `n` surrogates, scaled up from a few and leaving out the set-up."""
    from brainsmash.mapgen.base import Base

    cells = np.argwhere(np.ones(values.shape))
    generator = Base(values.ravel(), cdist(cells, cells))
    return best_time(lambda: generator(BRAINSMASH_DRAWS), 1) * n / BRAINSMASH_DRAWS


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    side, n, repeats = (8, 16, 1) if args.quick else (SIDE, 999, 3)
    da, rng = xs.fractal_field(3, side, rng=args.seed), np.random.default_rng(args.seed)
    print_heading(
        "Speed of the generators",
        f"{n} surrogates of a {side}×{side} map of β 3, set-up included, one thread, CPU time.",
    )

    def ours(name, options):
        forget_bases()
        getattr(xs, name)(da, n, rng=rng, **options)

    with one_thread():
        seconds = {
            f"`{name}`": best_time(lambda n=name, o=options: ours(n, o), repeats)
            for name, options in GENERATORS.items()
        }
        loop = best_time(lambda: [plain_iaaft(da.values, rng) for _ in range(n)], 1)
        baselines = {"IAAFT as a NumPy loop": loop}
        if find_spec("brainsmash") and not args.quick:
            baselines["BrainSMASH"] = brainsmash_seconds(da.values, n)
    print_table(
        ["Generator", "ms a surrogate", *(f"Times as fast as {name}" for name in baselines)],
        (
            [name, f"{1e3 * t / n:.3g}", *(f"{base / t:,.1f}" for base in baselines.values())]
            for name, t in (baselines | seconds).items()
        ),
    )


if __name__ == "__main__":
    main()
