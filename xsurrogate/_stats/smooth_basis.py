"""The terms of a smooth model: a curve for each predictor, and what every two do together."""

from collections.abc import Iterator, Sequence
from enum import IntEnum, auto
from itertools import accumulate, combinations
from math import ceil, comb, factorial

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field

_CUBIC = 3
#: Quantiles come from an even sample of at most so many cells.
_MOST_SORTED = 2**17
#: Maps of many classes get products only as far as this number allows, and the cells.
_MOST_PRODUCTS = 128
#: Surfaces have the highest of these degrees that this number of terms allows, and the cells.
_DEGREES, _MOST_SURFACE_TERMS = (6, 5, 4, 3), 84
_CELLS_PER_TERM = 8


class Role(IntEnum):
    """What a term is."""

    #: A quantity itself, or whether a cell is in a class.
    STRAIGHT = auto()
    #: The rest of a quantity's spline.
    BEND = auto()
    #: The product of two straight terms.
    PRODUCT = auto()
    #: A quantity's distance from its median. It is tested, but is no part of the model.
    FOLD = auto()
    #: A polynomial in the ranks of two quantities. It is controlled for, but is no part of the
    #: model, since it would fit too much by chance.
    SURFACE = auto()
    #: A cell's position along an axis. It too is only controlled for: smooth predictors would
    #: otherwise stand in for a trend, and leak their detail into all that is fitted to them.
    TREND = auto()


class Predictor:
    """A map of classes, with a term for each but the first. `Quantity` is the other kind."""

    def __init__(self, field: Field, weights: Array | None) -> None:
        self._ordered = np.sort(field.data[:: ceil(len(field.data) / _MOST_SORTED)])
        #: The standard deviation up to which a straight term's variation is rounding.
        self.rounding = 0.0
        self._distinct = class_codes(field) if field.nominal or field.is_binary else None
        self._means = np.average(self._uncentred(field.data), 1, weights, keepdims=True)

    def __len__(self) -> int:
        return len(self._means)

    def at_quantiles(self, quantiles: Array) -> Array:
        """Return the values that lie nearest to some quantiles of the cells."""
        return self._ordered[np.round(quantiles * (len(self._ordered) - 1)).astype(int)]

    def shown_at(self, quantiles: Array) -> Array:
        """Return those values too, unless ties would hide the rare ones. Each then counts once."""
        low, high = self.at_quantiles(np.array([0.25, 0.75]))
        if self._distinct is None and low < high:
            return self.at_quantiles(quantiles)
        distinct = np.unique(self._ordered) if self._distinct is None else self._distinct
        return distinct[(quantiles * len(distinct)).astype(int)]

    def terms(self, values: Array) -> dict[Role, Array]:
        """Return the predictor's own (term, cell) values."""
        return {Role.STRAIGHT: self._uncentred(values) - self._means}

    def _uncentred(self, values: Array) -> Array:
        return values[None] if self._distinct is None else values == self._distinct[1:, None]


class Quantity(Predictor):
    """A predictor with a cubic spline, whose knots are its quartiles."""

    def __init__(self, field: Field, weights: Array | None) -> None:
        from scipy.interpolate import BSpline

        super().__init__(field, weights)
        quartiles = self.at_quantiles(np.array([0.25, 0.5, 0.75]))
        self._median = quartiles[1]
        knots = np.unique([field.data.min(), *quartiles, field.data.max()])
        self.rounding = 4 * field.precision * np.abs(knots).max()
        self._starts, self._widths = knots[:-1, None], np.diff(knots)[:, None]
        # B-splines stay distinct on very skewed maps, where powers do not. The intercept and the
        # straight term stand in for the first and the last. Their rising sum is a smooth rank.
        count = len(knots) + _CUBIC - 1
        mixes = np.column_stack([np.eye(count)[:, 1:-1], np.linspace(0, 2, count)])
        splines = BSpline(np.pad(knots, _CUBIC, "edge"), mixes, _CUBIC)
        self._cubics = np.vstack(
            [splines(knots[:-1], k) * self._widths**k / factorial(k) for k in (1, 2, 3)]
        ).T

    def terms(self, values: Array) -> dict[Role, Array]:
        # Each spline is the sum of its rises over the intervals, which is quicker than SciPy's way.
        along = ((values - self._starts) / self._widths).clip(0, 1)
        splines = self._cubics @ _powers(along, _CUBIC).reshape(-1, len(values))
        return super().terms(values) | {
            Role.BEND: splines[:-1],
            Role.FOLD: np.abs(values - self._median)[None],
            Role.SURFACE: splines[-1] - 1,
        }


class SmoothBasis:
    """The terms of some complete maps, leaving out those that are constant.

    Attributes
    ----------
    predictors : dict
        By the number of the map.
    roles : ndarray of shape (term,)
    owners : ndarray of shape (term, 2)
        The maps that each term is made of, or −1.
    """

    def __init__(self, fields: Sequence[Field], weights: Array | None, for_tests: bool) -> None:
        self.predictors = {
            i: (Predictor if one.nominal or one.is_binary else Quantity)(one, weights)
            for i, one in enumerate(fields)
            if not one.is_constant
        }
        pairs = comb(sum(isinstance(one, Quantity) for one in self.predictors.values()), 2)
        affordable = len(fields[0].data) / _CELLS_PER_TERM
        room = for_tests * min(_MOST_SURFACE_TERMS, affordable)
        self._degree = next((d for d in _DEGREES if pairs * comb(d, 2) <= room), 1)
        self._multiplied = self._pairs_within(min(_MOST_PRODUCTS, affordable))
        #: Whether some pair of predictors has no products.
        self.lacks_products = len(self._multiplied) < comb(len(self.predictors), 2)
        self._fields, self._places = fields, _places(fields[0]) if for_tests else None
        each = [(role, owners) for role, owners, terms in self._groups(np.arange(1)) for _ in terms]
        self.roles = np.array([role for role, _ in each])
        self.owners = np.array([owners for _, owners in each], int).reshape(-1, 2)

    def terms(self, cells: Array) -> list[Array]:
        """Return groups of (term, cell) values at some cells."""
        return [terms for _, _, terms in self._groups(cells)]

    def select(self, *roles: Role, of: int | None = None, without: int | None = None) -> Array:
        """Return the numbers of the terms with some roles, that are made of a map or are not."""
        chosen = np.isin(self.roles, np.array(roles)) & (self.owners != without).all(axis=1)
        return np.flatnonzero(chosen if of is None else chosen & (self.owners == of).any(axis=1))

    def grouped(self, terms: Array) -> list[Array]:
        """Split some terms into those that have the same role and are made of the same maps."""
        kinds = np.column_stack([self.roles, self.owners])[terms]
        return [terms[(kinds == kind).all(axis=1)] for kind in np.unique(kinds, axis=0)]

    def _pairs_within(self, room: float) -> list[tuple[int, int]]:
        """Return the pairs that have one product, and the smallest others while there is room."""
        each = combinations(self.predictors.items(), 2)
        sizes = sorted((len(a) * len(b), i, j) for (i, a), (j, b) in each)
        totals = zip(sizes, accumulate(size for size, _, _ in sizes), strict=True)
        return sorted((i, j) for (size, i, j), total in totals if size == 1 or total <= room)

    def _groups(self, cells: Array) -> Iterator[tuple[Role, tuple[int, int], Array]]:
        own = {i: one.terms(self._fields[i].data[cells]) for i, one in self.predictors.items()}
        ranks = {
            i: _powers(terms.pop(Role.SURFACE), self._degree - 1)
            for i, terms in own.items()
            if Role.SURFACE in terms
        }
        for i, terms in own.items():
            yield from ((role, (i, i), rows) for role, rows in terms.items())
        for i, j in self._multiplied:
            first, second = own[i][Role.STRAIGHT], own[j][Role.STRAIGHT]
            yield from ((Role.PRODUCT, (i, j), row * second) for row in first)
        for i, j in combinations(ranks, 2):
            for power, row in enumerate(ranks[i], 1):
                yield Role.SURFACE, (i, j), row * ranks[j][: self._degree - power]
        if self._places is not None:
            yield Role.TREND, (-1, -1), self._places[:, cells]


def class_codes(field: Field) -> Array:
    """Return the classes of a map. Only the first cell of each run of one class is sorted."""
    return np.unique(field.data[np.diff(field.data, prepend=np.nan) != 0])


def _places(field: Field) -> Array:
    places = field.geometry.points(field.valid).planar()
    return (places - places.mean(axis=0)).T


def _powers(values: Array, highest: int) -> Array:
    """Return the powers from the first up, along a new first axis."""
    powers = np.empty((highest, *values.shape))
    powers[:1] = values
    for k in range(1, highest):
        np.multiply(powers[k - 1], values, out=powers[k])
    return powers
