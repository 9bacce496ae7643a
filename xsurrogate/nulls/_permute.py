"""Free permutation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate._kernels.random import permutations
from xsurrogate._stats.level_warnings import if_autocorrelated
from xsurrogate.nulls._base import NullModel, Sampler, split_by_gaps


@dataclass(frozen=True)
class Permute(NullModel):
    """Shuffle the values among the valid cells.

    Keeps the values and the gaps, and no spatial structure.

    Null hypothesis: the cells are exchangeable. That is the assumption of the ordinary
    test, so this is the baseline that shows how wrong the ordinary test is.

    References
    ----------
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766, "random reassignment".

    Examples
    --------
    >>> import xsurrogate as xs
    >>> field = xs.fractal_field(3, (32, 32), rng=0)
    >>> field.surrogate.permute(5, rng=0).shape
    (5, 32, 32)
    """

    name = "permute"
    cost = 8

    def prepare(self, field: Field) -> Sampler:
        """Prepare one map."""
        return _Shuffler(field, None)

    def prepare_jointly(self, fields: Sequence[Field]) -> list[Sampler]:
        """Move whole cells, among the cells that are missing in the same maps."""
        groups = split_by_gaps(fields).ravel()
        return [_Shuffler(field, groups) for field in fields]

    def keeps_values(self, nominal: bool) -> bool:
        """Return True: values only move."""
        return True

    def caution(self, x: Field, y: Field) -> str | None:
        """Warn for autocorrelated maps."""
        return if_autocorrelated(x, y, "permute ignores spatial autocorrelation")


@dataclass(frozen=True)
class _Shuffler(Sampler):
    field: Field
    groups: Array | None

    def draw(self, seeds: Array) -> Array:
        field = self.field
        if self.groups is None:
            return field.scatter(field.data[permutations(seeds, len(field.data))])
        order = permutations(seeds, len(self.groups))
        by_group = np.take_along_axis(order, np.argsort(self.groups[order], kind="stable"), axis=1)
        maps = np.empty(order.shape)
        maps[:, np.argsort(self.groups, kind="stable")] = field.values.ravel()[by_group]
        return maps.reshape(len(seeds), *field.values.shape)
