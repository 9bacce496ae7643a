"""Speed of Moran spectral randomisation against BrainSpace, and on a million cells."""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from multiprocessing import get_context

import numpy as np
from scipy.spatial.distance import cdist

import xsurrogate as xs
from benchmarks.common.maps import SIDE, masks
from benchmarks.common.options import parser
from benchmarks.common.report import print_heading, print_table
from benchmarks.common.timing import best_time, one_thread
from xsurrogate.nulls._moran_basis import forget_bases

#: BrainSpace is timed on this many windows, and scaled up to all of them.
TIMED_WINDOWS = 5


def from_scratch(work):
    """Return the time of `work` with no basis left over from an earlier call."""
    return best_time(lambda: (forget_bases(), work()))


def brainspace_surrogates(image, n):
    """Use BrainSpace's default and quickest procedure, singleton, with our distance weights."""
    from brainspace.null_models import MoranRandomization

    cells = np.argwhere(np.isfinite(image))
    distances = cdist(cells, cells)
    model = MoranRandomization(n_rep=n, random_state=0).fit(1 - distances / distances.max())
    return model.randomize(image[np.isfinite(image)])


def brainspace_tests(first, second, side, count, n):
    """Correlate the surrogates of each of the first windows with the other map."""
    for start in range(0, count * side, side):
        one, other = (da.values[:side, start : start + side] for da in (first, second))
        brainspace_surrogates(one, n) @ (other - other.mean()).ravel()


def comparisons(side, tiles, n, seed, compare):
    def row(task, ours, theirs, scale):
        ours = from_scratch(ours)
        if not compare:
            return [task, f"{ours:.3g}", "–", "–"]
        theirs = scale * best_time(theirs)
        return [task, f"{ours:.3g}", f"{theirs:.3g}", f"{theirs / ours:.1f}"]

    image = xs.fractal_field(3, (side, side), rng=seed)
    cloudy = image.where(masks("cloud", 1, seed, image.shape).values[0])
    for name, da in (("complete", image), ("cloudy", cloudy)):
        yield row(
            f"{n} surrogates of a {name} {side}×{side} map",
            lambda da=da: xs.msr(da, n, rng=seed),
            lambda da=da: brainspace_surrogates(da.values, n),
            scale=1,
        )
    first, second = xs.fractal_field(3, (side * tiles[0], side * tiles[1]), 2, rng=seed)
    count, timed = tiles[0] * tiles[1], min(TIMED_WINDOWS, tiles[1])
    yield row(
        f"plain r in {count} complete windows, {n} draws each",
        lambda: xs.association_test(
            first, second, "msr", n=n, window=side, studentize=False, rng=seed
        ),
        lambda: brainspace_tests(first, second, side, timed, n),
        scale=count / timed,
    )


def large_map(side, n, seed):
    """Return a row on surrogates of a large map. Peak memory is the whole process's."""
    shape = (side, side)
    image = xs.fractal_field(3, shape, rng=seed).where(masks("cloud", 1, seed + 1, shape).values[0])
    start = time.process_time()
    with one_thread():
        xs.msr(image, n, exact=False, rng=seed)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    task = f"{n} surrogates of a {side}×{side} map, {int(image.count()):,} cells valid"
    return [task, f"{seconds:.0f}", f"{gigabytes:.2f}"]


def main(argv=None):
    args = parser(__doc__).parse_args(argv)
    print_heading(
        "Speed of Moran spectral randomisation",
        "CPU seconds on one thread, weights and eigenvectors included; the best of three. "
        f"BrainSpace is timed on {TIMED_WINDOWS} windows and scaled to all.",
    )
    # Importing BrainSpace loads VTK, which is too slow for a quick run.
    compare = not args.quick and find_spec("brainspace") is not None
    if not compare:
        print("BrainSpace is left out. It needs `pip install brainspace` and a full run.\n")
    side, tiles, n = (8, (1, 2), 99) if args.quick else (SIDE, (10, 20), 999)
    with one_thread():
        print_table(
            ["Task", "xsurrogate", "BrainSpace", "Times as fast"],
            comparisons(side, tiles, n, args.seed, compare),
        )
    if args.quick:
        row = large_map(16, 2, args.seed)
    else:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            row = fresh.submit(large_map, 1000, 99, args.seed).result()
    print_table(["Task", "Seconds", "Peak GB"], [row])


if __name__ == "__main__":
    main()
