"""The measures of association, and what the ordinary test would say about each."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice, check_class_count
from xsurrogate._core.field import Field
from xsurrogate._kernels import correlation
from xsurrogate._kernels.ranking import average_ranks
from xsurrogate._stats.pvalues import pvalue_from_tail, symmetric_pvalue

_SIMILAR_OVERLAP = 1.1

StatisticLike: TypeAlias = str | Callable[[Array, Array], Any] | None


@dataclass(frozen=True)
class Statistic:
    """A measure of association between batches of maps.

    `recode` prepares the two maps once. Surrogates are drawn from the recoded maps, and
    `measure` takes (k, cells) batches of those, either of which may have one row.
    """

    x_nominal: bool = False
    y_nominal: bool = False

    name: ClassVar[str]
    label: ClassVar[str]
    default_alternative: ClassVar[str] = "two-sided"
    #: Surrogates of a nominal map must be maps of the same classes.
    needs_classes: ClassVar[bool] = False
    #: It rises with a correlation, which `linear` gives, and so it can be studentised.
    has_correlation: ClassVar[bool] = True
    #: It depends on the order of the values alone.
    uses_ranks: ClassVar[bool] = False
    #: It is a sum over cells, not an average.
    grows_with_cells: ClassVar[bool] = False
    #: Its value for unrelated maps, and the power of the cell count by which its spread changes.
    chance: ClassVar[float] = 0
    spread_power: ClassVar[float] = 0.5

    def recode(self, x: Field, y: Field) -> tuple[Field, Field]:
        """Return the maps in the form that `measure` takes."""
        if any(field.nominal and not field.is_binary for field in (x, y)):
            raise self.too_many_classes()
        return (ranked(x), ranked(y)) if self.uses_ranks else (x, y)

    def too_many_classes(self) -> ValueError:
        """Return the error for a map of more than two classes, where it takes only two."""
        return ValueError(
            f"{self.name} would treat class codes as an order. Use statistic='chi2' for two "
            "nominal maps or 'icc' for one, with the default method. If the codes are ordered, "
            "set categorical='none'."
        )

    def measure(self, xs: Array, ys: Array) -> Array:
        """Return the statistic of each pair of rows, NaN where it is undefined."""
        raise NotImplementedError

    def linear(self, xs: Array, ys: Array) -> tuple[Array, Array]:
        """Return the batches whose Pearson's r stands for the statistic."""
        if not self.uses_ranks:
            return xs, ys
        x, y = map(average_ranks, _complete_pairs(xs, ys))
        return x, y

    def as_if_observed(self, values: Array, shares: Array) -> Array:
        """Inflate the spread of draws that had `shares` times the observed number of pairs.

        Shifted gaps overlap more or less than the observed ones, which changes the null variance.
        Draws are never shrunk, and small differences are ignored.
        """
        shortfall = 1 / np.maximum(shares, 1e-9) if self.grows_with_cells else shares
        factor = np.where(shortfall > _SIMILAR_OVERLAP, shortfall, 1) ** self.spread_power
        return np.where(factor > 1, self.chance + (values - self.chance) * factor, values)

    def naive_pvalue(self, value: float, x: Array, y: Array, alternative: str) -> float:
        """Return the textbook p-value of complete pairs, which takes cells as independent."""
        return np.nan


def correlation_pvalue(r: Any, dof: Any, alternative: str) -> Any:
    """Return the p-value of Student's test of a correlation, or of an array; never exactly 0."""
    from scipy.special import betainc

    return symmetric_pvalue(betainc(dof / 2, 0.5, (1 - r) * (1 + r)) / 2, r, alternative)


class Pearson(Statistic):
    """Pearson's product-moment correlation."""

    name, label = "pearson", "Pearson's r"

    def measure(self, xs: Array, ys: Array) -> Array:
        return correlation.pearson(*_contiguous(xs, ys))

    def naive_pvalue(self, value: float, x: Array, y: Array, alternative: str) -> float:
        return correlation_pvalue(value, len(x) - 2, alternative)


class Spearman(Pearson):
    """Pearson's correlation of the ranks."""

    name, label = "spearman", "Spearman's ρ"
    uses_ranks = True

    def measure(self, xs: Array, ys: Array) -> Array:
        return correlation.pearson(*map(average_ranks, _complete_pairs(xs, ys)))


class Kendall(Statistic):
    """Kendall's τ-b."""

    name, label = "kendall", "Kendall's τ"
    uses_ranks = True

    def measure(self, xs: Array, ys: Array) -> Array:
        return correlation.kendall(*map(average_ranks, _complete_pairs(xs, ys)))

    def naive_pvalue(self, value: float, x: Array, y: Array, alternative: str) -> float:
        from scipy.stats import kendalltau

        tails = "two-sided" if alternative == "absolute" else alternative
        return float(kendalltau(x, y, method="asymptotic", alternative=tails).pvalue)


class ChiSquare(Statistic):
    """Pearson's X² of the table of two maps' classes."""

    name, label = "chi2", "chi-square"
    default_alternative, needs_classes, grows_with_cells = "greater", True, True
    spread_power, has_correlation = 1, False

    def recode(self, x: Field, y: Field) -> tuple[Field, Field]:
        return number_classes(x), number_classes(y)

    def measure(self, xs: Array, ys: Array) -> Array:
        return correlation.chi_square(*_contiguous(xs, ys), _count(xs), _count(ys))

    def naive_pvalue(self, value: float, x: Array, y: Array, alternative: str) -> float:
        return chi_square_pvalue(
            value, (len(np.unique(x)) - 1) * (len(np.unique(y)) - 1), alternative
        )


def chi_square_pvalue(value: float, dof: float, alternative: str) -> float:
    """Return the p-value of a χ² statistic; never exactly 0."""
    from scipy.special import chdtrc

    return _unsigned_pvalue(chdtrc(dof, value), alternative)


class IntraClass(Statistic):
    """The share of one map's variance that lies between the classes of the other."""

    name, label = "icc", "intra-class correlation"
    default_alternative, needs_classes, spread_power = "greater", True, 1

    def recode(self, x: Field, y: Field) -> tuple[Field, Field]:
        first, second = (
            number_classes(field) if field.nominal else field.with_values(field.standardised())
            for field in (x, y)
        )
        return first, second

    def measure(self, xs: Array, ys: Array) -> Array:
        labels, values = (xs, ys) if self.x_nominal else (ys, xs)
        return correlation.intraclass(*_contiguous(labels, values), _count(labels))

    def linear(self, xs: Array, ys: Array) -> tuple[Array, Array]:
        labels, values = (xs, ys) if self.x_nominal else (ys, xs)
        return values, correlation.class_means(*_contiguous(labels, values), _count(labels))

    def naive_pvalue(self, value: float, x: Array, y: Array, alternative: str) -> float:
        sizes = np.unique(x if self.x_nominal else y, return_counts=True)[1]
        return anova_pvalue(value, sizes, alternative)


def typical_class_size(sizes: Array) -> float:
    """Return the size that stands for uneven classes in an analysis of variance."""
    return float((sizes.sum() - sizes @ sizes / sizes.sum()) / (len(sizes) - 1))


def anova_pvalue(icc: float, sizes: Array, alternative: str) -> float:
    """Return the F test's p-value of an intra-class correlation, for classes of these sizes."""
    from scipy.special import fdtrc

    ratio = max(1 + typical_class_size(sizes) * icc / (1 - icc), 0) if icc < 1 else np.inf
    return _unsigned_pvalue(fdtrc(len(sizes) - 1, sizes.sum() - len(sizes), ratio), alternative)


class AUC(Statistic):
    """The chance that a presence has a higher suitability than another cell; ties count half."""

    name, label = "auc", "AUC"
    default_alternative, needs_classes, chance = "greater", True, 0.5
    uses_ranks = True

    def recode(self, x: Field, y: Field) -> tuple[Field, Field]:
        if not (x if self.x_nominal else y).is_binary:
            raise self.too_many_classes()
        first, second = (field.coded() if field.nominal else ranked(field) for field in (x, y))
        return first, second

    def too_many_classes(self) -> ValueError:
        return ValueError(
            "auc needs a presence map of two values, the higher for presence. Pick one class, as "
            "in landcover == 4, or use statistic='icc'."
        )

    def measure(self, xs: Array, ys: Array) -> Array:
        presence, scores = _complete_pairs(*((xs, ys) if self.x_nominal else (ys, xs)))
        present, absent = (presence == 1).sum(axis=1), (presence == 0).sum(axis=1)
        wins = np.nansum(average_ranks(scores) * presence, axis=1) - present * (present + 1) / 2
        return wins / np.where(present * absent > 0, present * absent, np.nan)

    def naive_pvalue(self, value: float, x: Array, y: Array, alternative: str) -> float:
        from scipy.stats import mannwhitneyu

        presence, scores = (x, y) if self.x_nominal else (y, x)
        tails = "greater" if alternative == "absolute" else alternative
        samples = scores[presence == 1], scores[presence == 0]
        return float(mannwhitneyu(*samples, alternative=tails, method="asymptotic").pvalue)


@dataclass(frozen=True)
class Custom(Statistic):
    """The user's function of two 1-D arrays of complete pairs."""

    function: Any = None

    name, label = "custom", "statistic"
    # Nothing is known of how it changes with the number of cells.
    spread_power, has_correlation = 0, False

    def recode(self, x: Field, y: Field) -> tuple[Field, Field]:
        return x, y

    def measure(self, xs: Array, ys: Array) -> Array:
        values = np.full(max(len(xs), len(ys)), np.nan)
        for draw, (x, y) in enumerate(zip(*np.broadcast_arrays(xs, ys), strict=True)):
            complete = ~np.isnan(x + y)
            if complete.sum() > 2:
                values[draw] = call_statistic(self.function, x[complete], y[complete])
        return values


def call_statistic(function: Callable[..., Any], *samples: Array) -> float:
    """Return the one number that a user's function gives; SciPy's results are unpacked."""
    result = function(*samples)
    value = np.asarray(getattr(result, "statistic", result))
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise ValueError(
            f"A statistic must return one real number, but yours returned {value.dtype} of "
            f"shape {value.shape}. For np.corrcoef, write lambda x, y: np.corrcoef(x, y)[0, 1]."
        )
    return float(value.item())


STATISTICS: dict[str, type[Statistic]] = {
    kind.name: kind for kind in (Pearson, Spearman, Kendall, ChiSquare, IntraClass, AUC)
}


def choose_statistic(statistic: StatisticLike, x_nominal: bool, y_nominal: bool) -> Statistic:
    """Return the statistic that was asked for, or the one that suits the two maps."""
    if callable(statistic):
        return Custom(x_nominal, y_nominal, statistic)
    if statistic is None:
        return (Pearson, IntraClass, ChiSquare)[x_nominal + y_nominal](x_nominal, y_nominal)
    check_choice("statistic", statistic, STATISTICS)
    kind = STATISTICS[statistic]
    if kind is ChiSquare:
        return kind(True, True)
    if kind.needs_classes and x_nominal == y_nominal:
        raise ValueError(
            f"{statistic} needs one map of classes and one of quantities. Say which holds "
            "the classes with categorical='self' or categorical='other'."
        )
    return kind(x_nominal, y_nominal)


def number_classes(field: Field) -> Field:
    """Return a nominal map with its classes numbered from 0, refusing too many of them."""
    coded = field.coded()
    check_class_count(int(coded.data.max()) + 1)
    return coded


def ranked(field: Field) -> Field:
    """Return a map of quantities as its ranks, and a map of classes as it is.

    A skewed map is rougher than its ranks are, so its own surrogates would make a
    statistic of ranks liberal.
    """
    if field.nominal:
        return field
    return field.with_values(field.scatter(average_ranks(field.data[None]))[0])


def _unsigned_pvalue(upper: float, alternative: str) -> float:
    tails = "greater" if alternative == "absolute" else alternative
    return max(pvalue_from_tail(float(upper), tails), float(np.finfo(float).tiny))


def _count(labels: Array) -> int:
    return int(np.fmax.reduce(labels, axis=None, initial=0)) + 1


def _contiguous(xs: Array, ys: Array) -> tuple[Array, Array]:
    return np.require(xs, float, ["C", "W"]), np.require(ys, float, ["C", "W"])


def _complete_pairs(xs: Array, ys: Array) -> tuple[Array, Array]:
    x_gaps, y_gaps = np.isnan(xs), np.isnan(ys)
    if not (x_gaps.any() or y_gaps.any()):
        return xs, ys
    gaps = x_gaps | y_gaps
    return np.where(gaps, np.nan, xs), np.where(gaps, np.nan, ys)
