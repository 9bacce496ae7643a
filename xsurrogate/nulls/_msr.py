"""Moran spectral randomisation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_between, check_choice
from xsurrogate._core.field import Field
from xsurrogate._core.seeds import branch
from xsurrogate._kernels import spectral
from xsurrogate._kernels.cosine import flipped, from_cosines, to_cosines
from xsurrogate._kernels.eigenmaps import Basis
from xsurrogate._kernels.fill import fill_harmonically
from xsurrogate._kernels.ranking import RankMatcher
from xsurrogate._stats.level_warnings import if_shared_anisotropy, if_smooth_patches
from xsurrogate.nulls._base import NullModel, Sampler, require_ordered, require_same_gaps
from xsurrogate.nulls._moran_basis import basis_of, check_weights

_REMAINDER_BRANCH = 11


@dataclass(frozen=True)
class MSR(NullModel):
    """Randomise the map's coefficients on the eigenvectors of its spatial weights.

    Keeps the mean, the variance, the gaps, and the share of variance at each scale. It
    needs no lattice. On a lattice of more than 2,500 valid cells only the leading 128
    eigenvectors are used and the rest is cosine-flipped, which needs no n×n matrix; such
    surrogates are flagged ``approximate``. Otherwise the limit is 12,000 cells or points.

    Null hypothesis: the map is one outcome of a process with this Moran spectrum,
    independent of the other map. It knows no direction.

    Parameters
    ----------
    procedure : {"pair", "singleton", "triplet"}
        Turn pairs of consecutive coefficients, flip each one's sign, or mix random
        triplets. Singleton and triplet keep Moran's I exactly.
    weights : str, matrix or libpysal graph
        ``"distance"`` is 1 − d / d_max for all pairs. ``"queen"``, ``"rook"`` and
        ``"gabriel"`` are the paper's row-standardised inverse distances, which do poorly
        on smooth maps with gaps. A dense or sparse matrix, with a row for each cell in scan
        order, is symmetrised and otherwise used as given.
    correlation : float, optional
        Give every surrogate this correlation with the map. For the pair procedure.
    keep_values : bool
        Give surrogates exactly the map's values, by iterated rank matching. The spectrum
        is then kept closely, not exactly.
    exact : bool, optional
        Insist on the complete basis, or on the approximation, whatever the size.

    References
    ----------
    Wagner and Dray (2015), Methods in Ecology and Evolution 6: 1169.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> sites.ndvi.surrogate.msr(5, weights="gabriel", rng=0).shape
    (5, 200)
    """

    procedure: str = "pair"
    weights: Any = "distance"
    correlation: float | None = None
    keep_values: bool = False
    exact: bool | None = None

    name = "msr"
    cost = 40
    flag = ("approximate", "only the leading eigenvectors were used")

    def __post_init__(self) -> None:
        check_choice("procedure", self.procedure, ("pair", "singleton", "triplet"))
        check_weights(self.weights)
        if self.correlation is None:
            return
        check_between("correlation", self.correlation, -1, 1)
        if self.procedure != "pair" or self.keep_values:
            raise ValueError("A fixed correlation needs procedure='pair' and keep_values=False.")

    @property
    def studentize(self) -> bool:
        """Tests studentise its draws, unless those are to be correlated with the map."""
        return self.correlation is None

    def prepare(self, field: Field) -> Sampler:
        """Find the basis, and the map's coefficients on it."""
        return self._samplers([field])[0]

    def prepare_jointly(self, fields: Sequence[Field]) -> list[Sampler]:
        """Give all maps the same signs or turns."""
        if self.procedure == "triplet" or self.keep_values:
            raise ValueError(
                "Joint randomisation needs procedure='pair' or 'singleton', and keep_values=False."
            )
        require_same_gaps(fields, self.name)
        return self._samplers(fields)

    def _samplers(self, fields: Sequence[Field]) -> list[Sampler]:
        for field in fields:
            require_ordered(field, self.name)
        basis = basis_of(fields[0], self.weights, self.exact)
        kind = _Complete if basis.is_complete else _Leading
        return [kind(self, field, basis, alone=len(fields) == 1) for field in fields]

    def keeps_values(self, nominal: bool) -> bool:
        """Follow `keep_values`."""
        return bool(self.keep_values)

    def caution(self, x: Field, y: Field) -> str | None:
        """Warn for smooth maps with neighbour weights, two values, or a shared direction."""
        neighbours = isinstance(self.weights, str) and self.weights != "distance"
        if neighbours and min(x.smoothness, y.smoothness) >= 0.8:
            return (
                f"msr with {self.weights} weights suits rough maps, and both maps are smooth. With "
                "gaps it then finds little, or with studentize=False gives p-values that are too "
                "small. Use weights='distance'."
            )
        patches = None if self.keep_values else if_smooth_patches(x, y, self.name)
        return patches or if_shared_anisotropy(x, y, self.name)


class _Complete(Sampler):
    """Works on the map scaled to length 1, so that sums of products are correlations."""

    def __init__(self, options: MSR, field: Field, basis: Basis, alone: bool) -> None:
        self.options, self.field, self.basis, self.alone = options, field, basis, alone
        self.coefficients = self.analyse(_unit(field.data))

    def analyse(self, data: Array) -> Array:
        return self.basis.project(data)

    def synthesise(self, coefficients: Array) -> Array:
        return self.basis.combine(coefficients)

    def bands(self) -> Array:
        return spectral.rank_bands(len(self.basis.vectors))

    def randomise(self, seeds: Array) -> Array:
        options, coefficients = self.options, self.coefficients[: len(self.basis.vectors)]
        if options.correlation is not None:
            return spectral.turn_pairs_to(coefficients, seeds, options.correlation, self.alone)
        if options.procedure == "pair":
            return spectral.turn_pairs(coefficients, seeds)
        if options.procedure == "singleton":
            return flipped(coefficients, seeds)
        return spectral.mix_triplets(coefficients, self.basis.morans_i, seeds)

    def draw(self, seeds: Array) -> Array:
        field, coefficients = self.field, self.randomise(seeds)
        if not self.options.keep_values:
            mean, std = field.moments
            return field.scatter(
                mean + std * len(field.data) ** 0.5 * self.synthesise(coefficients)
            )
        match = RankMatcher(field.data, seeds)
        data = spectral.steer_to_values(
            coefficients,
            self.coefficients,
            self.bands(),
            realise=lambda latent: match(self.synthesise(latent)),
            transform=lambda maps: self.analyse(_unit(maps)),
        )
        return field.scatter(data)

    def draw_flagged(self, seeds: Array) -> tuple[Array, Array]:
        return self.draw(seeds), np.full(len(seeds), not self.basis.is_complete)

    def correlator(self, other: Array) -> Callable[[Array], tuple[Array, Array]] | None:
        if self.options.keep_values or not self.basis.is_complete:
            return None
        partner = self.analyse(_unit(other))
        return lambda seeds: (
            np.einsum("ij,j->i", self.randomise(seeds), partner),
            np.zeros(len(seeds), bool),
        )


class _Leading(_Complete):
    """Its coefficients are those of the leading eigenvectors, then the cells of the remainder."""

    def __init__(self, options: MSR, field: Field, basis: Basis, alone: bool) -> None:
        super().__init__(options, field, basis, alone)
        self.remainder = self.coefficients[len(basis.vectors) :]
        filled = fill_harmonically(field.scatter(self.remainder[None])[0])
        self.cosines = to_cosines(filled[None])[0]

    def analyse(self, data: Array) -> Array:
        leading = self.basis.project(data)
        return np.hstack([leading, data - self.basis.combine(leading)])

    def synthesise(self, coefficients: Array) -> Array:
        leading, remainder = np.hsplit(coefficients, [len(self.basis.vectors)])
        return _unit(self.basis.combine(leading) + remainder)

    def bands(self) -> Array:
        leading = super().bands()
        return np.append(leading, np.full(len(self.remainder), leading[-1] + 1))

    def randomise(self, seeds: Array) -> Array:
        cosines = flipped(self.cosines, branch(seeds, _REMAINDER_BRANCH))
        data = _unit(self.field.gather(from_cosines(cosines, self.field.values.shape)))
        direction = _unit(data - self.basis.combine(self.basis.project(data)))
        if (r := self.options.correlation) is not None:
            own = _unit(self.remainder)
            across = _unit(direction - (direction * own).sum(axis=1, keepdims=True) * own)
            direction = r * own + np.sqrt(1 - r**2) * across
        return np.hstack([super().randomise(seeds), np.linalg.norm(self.remainder) * direction])


def _unit(data: Array) -> Array:
    centred = data - data.mean(axis=-1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300)
