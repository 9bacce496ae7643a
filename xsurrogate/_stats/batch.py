"""Many small pairs of rasters, for the methods that can test them at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from xsurrogate._core.arrays import Array
from xsurrogate._core.geometry import Lattice
from xsurrogate._kernels.correlation import pearson
from xsurrogate._kernels.ranking import average_ranks
from xsurrogate._stats.statistics import correlation_pvalue


@dataclass(frozen=True, eq=False)
class Batch:
    """Pairs that vary, as (pair, rows, columns), NaN in both wherever either has a gap."""

    xs: Array
    ys: Array
    #: Each pair's number of complete cells, and Pearson's r.
    counts: Array
    r: Array
    #: The geometry that all pairs share. It is meaningful only if the method uses distances.
    geometry: Lattice
    #: Gives the first n seeds of each pair.
    seeds: Callable[[int], Array]

    def ranked(self) -> "Batch":
        """Return the same pairs as ranks."""
        xs, ys = (average_ranks(maps.reshape(len(maps), -1)) for maps in (self.xs, self.ys))
        shape = self.xs.shape
        return replace(self, xs=xs.reshape(shape), ys=ys.reshape(shape), r=pearson(xs, ys))

    def observed(self, alternative: str) -> dict[str, Array]:
        """Return each pair's correlation, and its textbook p-value."""
        naive = correlation_pvalue(self.r, self.counts - 2, alternative)
        return {"statistic": self.r, "naive_pvalue": naive}
