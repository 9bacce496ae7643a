"""Turning maps into the variables whose moments are gathered: values, ranks, or classes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._core.geometry import Geometry, Lattice
from xsurrogate._stats.pyramid.moments import UNWEIGHTED, Moments
from xsurrogate._stats.pyramid.mosaic import Mosaic
from xsurrogate._stats.pyramid.variables import Variables

#: Time and memory grow with the square of the number of variables.
MOST_VARIABLES = 64
#: Ranks are exact in a frame of up to this many cells, and in any frame on up to the second number
#: of valid ones. Otherwise they are approximated from the third number of quantiles.
MOST_RANKED_CELLS, MOST_SPARSE_CELLS, _RANK_BINS = 2**24, 2**22, 2**18


@dataclass(frozen=True, eq=False)
class Seen:
    """What the first pass found in one map: its class codes, or its values for ranking."""

    #: Sorted, for each piece.
    pieces: Sequence[Array]
    #: How many cells each value would stand for if there were too many, and how many it does.
    coarse: int = 1
    stride: int = 1

    @cached_property
    def values(self) -> Array:
        """All of them, sorted."""
        return self.pieces[0] if len(self.pieces) == 1 else np.sort(np.concatenate(self.pieces))

    @classmethod
    def joined(cls, parts: Sequence["Seen"]) -> "Seen":
        """Join the values of several pieces, and thin them once they prove too many."""
        count = sum(len(piece) for part in parts for piece in part.pieces)
        is_dense = count > MOST_SPARSE_CELLS or any(part.stride > 1 for part in parts)
        stride = parts[0].coarse if is_dense else 1
        # A piece with few valid cells keeps its middle one.
        pieces = [
            piece if part.stride == stride else piece[min(stride, len(piece)) // 2 :: stride].copy()
            for part in parts
            for piece in part.pieces
        ]
        return cls(pieces, parts[0].coarse, stride)


FirstPass = list[Seen]


@dataclass(frozen=True)
class MomentReader:
    """Reads layers of floats with NaN at their gaps: the maps, and last any weights.

    A map of k classes gives k − 1 variables, which are 1 in the second class, the third and so on.
    """

    #: Which maps hold classes.
    nominal: tuple[bool, ...]
    ranks: bool = False
    weighted: bool = False
    octaves: bool = False
    #: The size of the whole map, if it comes in pieces.
    cells: int = 0

    @property
    def needs_first_pass(self) -> bool:
        """Whether a first pass over the maps is needed."""
        return self.ranks or any(self.nominal)

    def first_pass(self, layers: Array) -> FirstPass:
        """Make the first pass over one piece."""
        if not self.needs_first_pass:
            return [Seen([np.empty(0)])] * len(self.nominal)
        valid = ~np.isnan(layers).any(axis=0)
        coarse = 1 if self.cells <= MOST_RANKED_CELLS else ceil(self.cells / _RANK_BINS)
        return [
            Seen([np.unique(layer[valid])])
            if nominal
            else Seen([np.sort(layer[valid & self.ranks])], coarse)
            for layer, nominal in zip(layers, self.nominal, strict=False)
        ]

    def joined(self, first_passes: Sequence[FirstPass]) -> FirstPass:
        """Merge the first-pass results of several pieces."""
        maps = zip(zip(*first_passes, strict=True), self.nominal, strict=True)
        return [
            Seen([np.unique(np.concatenate([one.values for one in parts]))])
            if nominal
            else Seen.joined(parts)
            for parts, nominal in maps
        ]

    def widths(self, first_pass: FirstPass) -> list[int]:
        """Return the number of variables of each map."""
        pairs = zip(first_pass, self.nominal, strict=True)
        return [max(len(classes.values) - 1, 1) if nominal else 1 for classes, nominal in pairs]

    def variables(
        self, moments: Moments, first_pass: FirstPass, errors: Sequence[float]
    ) -> Variables:
        """Return the variables with these moments. `errors` are the layers' relative precisions."""
        pairs = zip(self.nominal, errors, strict=False)
        return Variables(
            moments, self.widths(first_pass), [e * (not (n or self.ranks)) for n, e in pairs]
        )

    def whole(self, fields: Sequence[Field]) -> Variables:
        """Read maps that are in memory, and that share a valid cell."""
        layers = np.array([np.atleast_2d(field.values) for field in fields])
        first_pass = self.first_pass(layers)
        moments = self._moments(*self._coded(layers, first_pass), fields[0].geometry)
        return self.variables(moments, first_pass, [field.precision for field in fields])

    def piece(self, layers: Array, first_pass: FirstPass, corner: Sequence[int]) -> Mosaic | None:
        """Read a (layer, rows, columns) piece whose first cell is `corner`. It may overwrite it."""
        return Mosaic.of(*self._coded(layers, first_pass), corner, self.octaves)

    def _moments(self, values: Array, weights: Array | None, geometry: Geometry) -> Moments:
        valid = ~np.isnan(values[0])
        if not isinstance(geometry, Lattice):
            positions = geometry.points(valid[0]).planar()
            return Moments.of_points(
                values[:, valid], positions, None if weights is None else weights[valid]
            )
        if self.octaves:
            mosaic = Mosaic.of(values, weights, (0, 0), octaves=True)
            assert mosaic is not None
            return mosaic.regrouped()
        cells, weights = (
            np.array([np.count_nonzero(valid)]),
            UNWEIGHTED if weights is None else weights[None],
        )
        return next(Moments.of_rasters(values[:, None], cells, weights))[1]

    def _coded(self, layers: Array, first_pass: FirstPass) -> tuple[Array, Array | None]:
        gaps, widths = np.isnan(layers[1:]).any(axis=0), self.widths(first_pass)
        if sum(widths) > MOST_VARIABLES:
            raise ValueError(
                f"pyramid takes up to {MOST_VARIABLES} maps and classes in all, and here there are "
                f"{sum(widths):,}. Merge rare classes, or use method='dtcwt_synth'. If a map holds "
                "quantities, say so with categorical='none'."
            )
        values = layers[: len(widths)]
        if self.needs_first_pass:
            gaps |= np.isnan(layers[0])
            values = np.concatenate(
                [self._recoded(*one) for one in zip(values, first_pass, self.nominal, strict=True)]
            )
        np.copyto(values[0], np.nan, where=gaps)
        return values, layers[-1] if self.weighted else None

    def _recoded(self, layer: Array, seen: Seen, nominal: bool) -> Array:
        known = seen.values
        if nominal:
            return (layer == (known[1:] if len(known) > 1 else np.zeros(1))[:, None, None]).astype(
                float
            )
        if not self.ranks:
            return layer[None]
        # Searching for sorted values is many times as fast.
        ranks, order = np.empty(layer.size), layer.argsort(axis=None)
        ordered = layer.ravel()[order]
        ranks[order] = (known.searchsorted(ordered) + known.searchsorted(ordered, "right")) / 2
        return seen.stride * ranks.reshape(1, *layer.shape)
