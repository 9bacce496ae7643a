"""What every null model provides."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field


class Sampler:
    """A null model prepared for one map. Threads share it, so `draw` must not change it."""

    def draw(self, seeds: Array) -> Array:
        """Return one surrogate a seed.

        Parameters
        ----------
        seeds : ndarray of uint64
            Each surrogate must depend on its own seed alone, for example through
            ``np.random.default_rng(seed)``.

        Returns
        -------
        ndarray
            float64, of shape ``(len(seeds), *field.values.shape)``, NaN in the gaps.
        """
        raise NotImplementedError

    def draw_flagged(self, seeds: Array) -> tuple[Array, Array]:
        """Return the surrogates, and for each whether `NullModel.flag` applies to it."""
        return self.draw(seeds), np.zeros(len(seeds), bool)

    def correlator(self, other: Array) -> Callable[[Array], tuple[Array, Array]] | None:
        """Return a shortcut to Pearson's r with `other` that draws no maps, if there is one.

        `other` holds the second map's values at the valid cells. The shortcut takes
        seeds, and returns the correlations and flags that `draw_flagged` would lead to.
        """
        return None


class NullModel:
    """The options of a null model. Subclass it as a frozen dataclass.

    Only `prepare` is required. The class attributes describe the model to the code
    that tests, tiles and calibrates, which knows no model by name.

    Attributes
    ----------
    name : str
        The name in results, and the ``method=`` string of a registered model.
    supports : tuple of str
        Which of ``"lattice"``, ``"transect"`` and ``"points"`` it works on.
    moves_gaps : bool
        Gaps travel with the values, instead of staying in place.
    default_groups : str, optional
        A coordinate that, if the map has it, stands in for ``groups=None``.
    cost : float
        Rough nanoseconds per cell of a surrogate, used to size tasks.
    flag : (str, str), optional
        The name and meaning of a caveat that can apply to single surrogates.
    """

    name: ClassVar[str] = "custom"
    supports: ClassVar[tuple[str, ...]] = ("lattice", "transect", "points")
    moves_gaps: ClassVar[bool] = False
    default_groups: ClassVar[str | None] = None
    cost: ClassVar[float] = 100
    flag: ClassVar[tuple[str, str] | None] = None

    @property
    def studentize(self) -> bool:
        """Whether tests studentise its draws unless they are told otherwise."""
        return False

    def prepare(self, field: Field) -> Sampler:
        """Do the work that all surrogates of one map share."""
        raise NotImplementedError

    def prepare_jointly(self, fields: Sequence[Field]) -> list[Sampler]:
        """Prepare maps so that, given the same seeds, they keep their cross-correlations."""
        raise ValueError(
            f"{self.name} cannot keep the correlations between maps. Drop joint=, or use "
            "torus_shift, msr, cosine_flip, floating_grid or permute."
        )

    @property
    def correlates_batches(self) -> bool:
        """Whether it has `correlate_batch`."""
        return False

    def correlate_batch(self, drawn: Array, fixed: Array, seeds: Array) -> Array:
        """Return Pearson's r as (pair, seed), for pairs of complete rasters and their seeds."""
        raise NotImplementedError

    def keeps_values(self, nominal: bool) -> bool:
        """Say whether surrogates of such a map hold only values that the map has."""
        return False

    def caution(self, x: Field, y: Field) -> str | None:
        """Return a warning if the model is known to be liberal for two such maps."""
        return None


class ForeignModel(NullModel):
    """Adapts any object whose ``prepare(field)`` returns something with ``draw(seeds)``."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def __repr__(self) -> str:
        return repr(self.model)

    def prepare(self, field: Field) -> Sampler:
        """Prepare the adapted object."""
        return _ForeignSampler(self.model.prepare(field))


class _ForeignSampler(Sampler):
    def __init__(self, sampler: Any) -> None:
        self.sampler = sampler

    def draw(self, seeds: Array) -> Array:
        return np.asarray(self.sampler.draw(seeds), float)


def require_ordered(field: Field, name: str) -> None:
    """Refuse to treat the codes of three or more classes as quantities."""
    if field.nominal and not field.is_binary:
        raise ValueError(
            f"{name} would treat class codes as quantities. Randomise a map of classes with "
            "dtcwt_synth, torus_shift, floating_grid or permute, or randomise the other map."
        )


def require_same_gaps(fields: Sequence[Field], name: str) -> None:
    """Refuse to randomise jointly maps whose gaps differ."""
    if any((field.valid != fields[0].valid).any() for field in fields):
        raise ValueError(
            f"Joint {name} needs the same gaps in every map. Mask them alike first, as in "
            "da.where(da.notnull().all('band'))."
        )


def split_by_gaps(fields: Sequence[Field]) -> Array:
    """Return groups of cells that are missing in the same maps and share a group."""
    keys: list[Array] = [field.valid.ravel() for field in fields]
    if fields[0].groups is not None:
        keys.append(fields[0].groups.ravel())
    groups = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1]
    return groups.reshape(fields[0].values.shape)
