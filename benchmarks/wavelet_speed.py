"""Wavelet synthesis against a plain loop over the dtcwt package, on one thread."""

import numpy as np

import xsurrogate as xs
from benchmarks.common.maps import SIDE
from benchmarks.common.options import parser
from benchmarks.common.plain_wavelet import energy_errors, plain_surrogate
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread

BETA = 3


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    side, n, maps, draws, repeats = (8, 16, 1, 1, 1) if args.quick else (SIDE, 999, 10, 4, 5)
    rng = np.random.default_rng(args.seed)
    fields = xs.fractal_field(BETA, side, maps, rng=rng)

    def plain(da, count):
        return [plain_surrogate(da.values, rng.standard_normal(da.shape)) for _ in range(count)]

    def ours(**options):
        return lambda da, count: xs.dtcwt_synth(da, count, rng=rng, **options).values

    def measure(draw, count):
        seconds = best_time(lambda: draw(fields[0], count), repeats) / count
        return seconds, np.concatenate([energy_errors(da.values, draw(da, draws)) for da in fields])

    print_heading(
        "Speed of wavelet synthesis",
        f"{side}×{side}, β {BETA}, one thread, best CPU time of {repeats}; ours is a whole call "
        f"with n={n}. Errors of subband energy are measured by dtcwt on {maps * draws} surrogates.",
    )
    with one_thread():
        results = {
            "plain loop over `dtcwt`": measure(plain, draws),
            "`dtcwt_synth(accelerate=False)`": measure(ours(accelerate=False), n),
            "`dtcwt_synth`": measure(ours(), n),
        }
    baseline = next(iter(results.values()))[0]
    print_table(
        ["Method", "ms a surrogate", "Times as fast", "Mean error", "Median error, fine to coarse"],
        (
            [
                name,
                f"{1000 * seconds:.3g}",
                f"{baseline / seconds:,.0f}",
                f"{errors.mean():.3f}",
                ", ".join(f"{error:.4f}" for error in np.median(errors, axis=(0, 2))),
            ]
            for name, (seconds, errors) in results.items()
        ),
    )


if __name__ == "__main__":
    main()
