"""Maps that share a direction, which is the wavelet null's weak point, and what helps."""

import warnings

import xsurrogate as xs
from benchmarks.common.cases import Case, seeded
from benchmarks.common.options import parser
from benchmarks.common.rates import ALPHA, rejection_rate
from benchmarks.common.report import print_heading, print_table

CORRELATION = 0.5
CLIMATE = "npp_china_farmland_10km.tif"
CLIMATE_BANDS = {"precipitation": 2, "temperature": 3}
REMEDIES = {
    "Default": {"method": "dtcwt_synth"},
    "`studentize=False`": {"method": "dtcwt_synth", "studentize": False},
    "`match_scales=True`": {"method": "dtcwt_synth", "match_scales": True},
    '`given="trend"`': {"method": "dtcwt_synth", "given": "trend"},
    "`overlap_shift`": {"method": "overlap_shift"},
}
CASES = [
    Case(3),
    Case(3, gradient=1.5),
    Case(3, anisotropy=4),
    Case(4.5, anisotropy=4),
    Case(4.5, shape=(16, 64)),
]


def simulated(case, rng, count, n):
    pairs = case.pairs(count, rng, None)
    related = pairs.head(count // 8).mixed(CORRELATION)
    rates = (
        [rejection_rate(some, n=n, rng=rng, **options) for some in (pairs, related)]
        for options in REMEDIES.values()
    )
    return [case, *(f"{level} / {power.share:.0%}" for level, power in rates)]


def real(name, path, count, n, seed):
    raster, cells = xs.open_raster(path, CLIMATE_BANDS[name]), [f"{name}, 16×16"]
    for remedy in REMEDIES.values():
        options = {key: value for key, value in remedy.items() if key != "method"}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xs.SurrogateWarning)
            curves = xs.calibrate(
                raster,
                remedy["method"],
                window=16,
                min_valid=0.9,
                pairs=count,
                n=n,
                rng=seed,
                **options,
            )
        at_level = curves.sel(alpha=ALPHA).squeeze()
        rate, lower, upper = (
            100 * float(at_level[f"rejection_{k}"]) for k in ("rate", "lower", "upper")
        )
        cells.append(f"{rate:.1f}% ({lower:.0f}–{upper:.0f})")
    return cells


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    count, n = (8, 3) if args.quick else (3000, 39)
    print_heading(
        "Maps that share a direction",
        f"False positives on {count} pairs / power at r = {CORRELATION}; two-sided at 5%, n={n}, "
        f"seed {args.seed}. Real climate rows have their 95% band instead of power.",
    )

    def rows():
        yield from (simulated(case, rng, count, n) for case, rng in seeded(CASES, args))
        if (path := args.reference / "rasters" / CLIMATE).exists():
            yield from (real(name, path, count, n, args.seed) for name in CLIMATE_BANDS)

    print_table(["Maps", *REMEDIES], rows())


if __name__ == "__main__":
    main()
