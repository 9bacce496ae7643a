"""The time and peak memory of Dutilleul's test on a large masked map."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import process_time

import xsurrogate as xs
from benchmarks.common import maps, options, report
from benchmarks.common.timing import one_thread, peak_megabytes


def _measure(pair: maps.Pairs) -> list[str]:
    with one_thread():
        # A thinned copy first, so that imports and compiling are not timed.
        xs.association_test(*(da.fillna(0)[0, ::8, ::8] for da in pair), "dutilleul").compute()
        before, start = peak_megabytes(), process_time()
        result = xs.association_test(*(da[0] for da in pair), "dutilleul").compute()
    seconds = process_time() - start
    cells = f"{int(result.n_valid):,}"
    return [cells, f"{seconds:.1f}", f"{before:.0f}", f"{peak_megabytes():.0f}"]


def _masked_pair(side: int, seed: int) -> maps.Pairs:
    shape = (side, side)
    return maps.fractal_pairs(3, 1, seed, shape).masked(maps.masks("coast", 1, seed + 1, shape))


def main(argv=None) -> None:
    arguments = options.parser(__doc__).parse_args(argv)
    if arguments.quick:
        side, pair = 64, _masked_pair(64, arguments.seed)
    else:
        # Drawing the fields takes more memory than testing them, so another process does it.
        side = 1000
        with ProcessPoolExecutor(1, get_context("spawn")) as worker:
            pair = worker.submit(_masked_pair, side, arguments.seed).result()
    report.print_heading("Dutilleul's test", f"{side}×{side} cells under a coast, on one thread.")
    report.print_table(
        ["Valid cells", "CPU seconds", "Peak MB before", "Peak MB of the process"], [_measure(pair)]
    )


if __name__ == "__main__":
    main()
