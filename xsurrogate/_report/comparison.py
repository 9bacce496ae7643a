"""Describing `compare`: each product's scores, their differences, and the tables of classes."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np
import xarray as xr

from xsurrogate._analysis.validation.accumulator import CLASS, METRIC
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._core.arrays import Array
from xsurrogate._report import classes, phrases, setting, wording
from xsurrogate._report.description import Caveat, Criterion, Description, EstimateRow, TextTable
from xsurrogate._stats.validation.quantities import resample_count

_MOST_LAYERS = 20
_NAMES = {"bias": "bias", "mae": "MAE", "rmse": "RMSE", "r": "r", "accuracy": "overall accuracy"}
#: The scores that have no units, and of which more is better.
_AGREEMENTS = ("r", "accuracy")
_DESIGNS = {
    "random": "a simple random sample of {n_units:,} points",
    "strata": "{n_units:,} random points in {n_strata:,} strata",
    "clusters": "a random sample of {n_units:,} clusters",
    "strata and clusters": "{n_units:,} random clusters in {n_strata:,} strata",
}
_NO_DESIGN = (
    "There is no interval: these scores are exact for the values given, and say nothing of others. "
    "A random sample would give one, declared with sample, strata or clusters."
)


class Scores(Description):
    """A result of `compare`."""

    required = ("difference", "n_valid", "status")
    name = "score"
    signs: Sequence[str] = ()
    extras = ("difference", "difference_low", "difference_high")

    def __init__(self, result: xr.Dataset, criterion: Criterion) -> None:
        super().__init__(_with_own_dims(result), criterion)
        self.products = [*map(str, self.result[PRODUCT].values)]
        self.metrics = [*map(str, self.result[METRIC].values)]

    @property
    def quantity(self) -> str | xr.DataArray:
        return xr.DataArray([_NAMES[metric] for metric in self.metrics], dims=METRIC)

    @property
    def units(self) -> str | xr.DataArray:
        units = str(self.attrs.get("score_units", ""))
        return xr.DataArray([units * (m not in _AGREEMENTS) for m in self.metrics], dims=METRIC)

    @property
    def share_a_scale(self) -> bool:
        return len({metric in _AGREEMENTS for metric in self.metrics}) == 1

    @property
    def centre(self) -> float | None:
        return 0 if "bias" in self.metrics else None

    @property
    def least_pvalue(self) -> float:
        is_resampled = CLASS not in self.result.dims
        return is_resampled * 2 / (resample_count(self.attrs.get("confidence", 0.95)) + 1)

    @property
    def usual_by(self) -> str:
        return "qvalue" if self.places else "pvalue"

    @property
    def has_tests(self) -> bool:
        return False

    @property
    def is_significant(self) -> Array:
        # The p-values are those of the differences.
        return super().is_significant & self.has_tests

    @property
    def noun(self) -> str:
        return super().noun if self.places else "layers"

    def label(self, position: dict[Hashable, int]) -> str:
        varying = {dim: i for dim, i in position.items() if self.result.sizes[dim] > 1}
        metric = [_NAMES[self.metrics[varying.pop(METRIC)]]] if METRIC in varying else []
        return ", ".join(filter(None, [*metric, super().label(varying)]))

    def of(self, *metrics: str) -> "Scores":
        """Return the description of some of the metrics."""
        return self.part(self.result.sel({METRIC: [*metrics]}))

    @cached_property
    def main(self) -> "Scores":
        """The one metric by which products are judged, unless the user names another."""
        return self.of("rmse" if "rmse" in self.metrics else self.metrics[0])

    @cached_property
    def differences(self) -> "Differences | None":
        """Each further product against the first."""
        others = [name for name in self.products if name != self.attrs["first_product"]]
        return Differences(self.result.sel({PRODUCT: others}), self._asked) if others else None

    @property
    def is_one(self) -> bool:
        """Whether there is one comparison, and not one for each window, zone or layer."""
        return self.result["n_valid"].size == 1

    def winners(self) -> Array:
        """Return the number of the best product by the main metric; -1 for a tie, NaN for a gap."""
        scores = self.main.estimate.squeeze(METRIC).transpose(PRODUCT, ...).values
        loss = -scores if self.main.metrics[0] in _AGREEMENTS else np.abs(scores)
        best = np.isclose(loss, loss.min(axis=0), rtol=1e-9, atol=0)
        found = np.where(best.sum(axis=0) > 1, -1, best.argmax(axis=0))
        return np.where(np.isnan(loss).any(axis=0), np.nan, found)

    @property
    def _reference(self) -> str:
        return str(self.attrs.get("reference", "the reference"))

    @property
    def topic(self) -> str:
        return f"{wording.listed(self.products)} against {self._reference}"

    @property
    def method(self) -> str:
        attrs, package = self.attrs, setting.package(self.attrs)
        if "design" not in attrs:
            return f"from all {int(self.result['n_valid'].sum()):,} values given ({package})"
        source = "Olofsson et al. 2014; " * (CLASS in self.result.dims)
        return f"from {_DESIGNS[attrs['design']].format(**attrs)} ({source}{package})"

    @property
    def answer(self) -> str:
        if not self.is_made.any():
            return "nothing could be scored"
        if not self.is_one:
            return self._medians(3)
        main = self.main
        if main.differences is None:
            return f"{main.rows()[0].quantity} {phrases.size_of(main, main.rows()[0])}"
        return main.differences.answer

    def findings(self) -> Iterator[str]:
        against, tested = f" against {wording.brief(self._reference)}", self.main.differences
        if not self.is_made.any():
            yield f"nothing could be scored{against}"
        elif not self.is_one:
            if tested is not None and tested.has_tests:
                count = f"{phrases.count_of(tested)} {tested.criterion.in_words}"
                yield f"the {self._medians(3, against)}, and differed in {count}"
            yield from (f"the {self._medians(most, against)}" for most in (4, 2))
        elif tested is None:
            yield from self._of_one_product(against)
        else:
            gaps = [tested.spelt(row) for row in tested.rows(tested.clearest())]
            for most in (4, 2, 1):
                each = self._each([row.estimate for row in self.main.rows()], most + 1)
                yield f"the {self._metric}{against} was {each}; {wording.listed(gaps[:most])}"

    @property
    def _metric(self) -> str:
        return _NAMES[self.main.metrics[0]]

    def _each(self, scores: Iterable[float], most: int) -> str:
        """Return ``80 m for a and 120 m for b``."""
        units = self.main.rows([0])[0].units
        each = [
            f"{wording.number(score)} {units}".strip() + f" for {wording.brief(name)}"
            for name, score in zip(self.products, scores, strict=True)
        ]
        return wording.listed(each, most)

    def _of_one_product(self, against: str) -> Iterator[str]:
        found = f"the {self._metric} of {wording.brief(self.products[0])}{against} was "
        found += phrases.size_of(self, self.main.rows()[0])
        more = [
            f"{row.quantity} {wording.with_interval(*row[3:6])} {row.units}".strip()
            for row in self.rows()
            if row.quantity not in (self._metric, _NAMES["mae"])
        ]
        if more := classes.worst_area(self) if CLASS in self.result.dims else more:
            yield f"{found}, with {wording.listed(more)}"
        yield found

    def _medians(self, most: int, against: str = "") -> str:
        """Return each product's median score over windows, zones or layers, and who wins most."""
        best = self.winners()
        each = self._each(map(_median, self.main.estimate.transpose(PRODUCT, ...).values), most)
        count = wording.counted(int(np.isfinite(best).sum()), self.noun)
        wins = [int(np.sum(best == i)) for i in range(len(self.products))]
        leader = f", with {wording.brief(self.products[np.argmax(wins)])} best in {max(wins):,}"
        found = f"median {self._metric}{against} in {count} was {each}"
        return found + leader * bool(len(wins) > 1 and max(wins))

    def tables(self) -> Iterator[TextTable]:
        if self.noun == "windows":
            yield self._window_table()
            return
        layers = self.layers(_MOST_LAYERS, self.result["n_valid"].dims)
        for label, one in layers:
            if not one.is_made.any():
                yield TextTable([], [["not scored: no cell has a value in every map"]], label)
                continue
            caption = wording.counted(int(one.result["n_valid"]), "values")
            yield TextTable(*one._score_table(), f"{label}: {caption}" if label else caption)
            yield from one._means()
            yield from classes.tables(one) if CLASS in self.result.dims else ()
        if more := wording.omission(len(layers), self.result["n_valid"].size, self.noun):
            yield TextTable([], [], footer=f"These are {more}.")

    def _headings(self) -> list[str]:
        pairs = zip(np.ravel(self.quantity), np.ravel(self.units), strict=True)
        return ["", *(wording.with_units(name, wording.unit_name(units)) for name, units in pairs)]

    def _score_table(self) -> tuple[list[str], list[list[str]]]:
        def cells(about: Scores) -> list[str]:
            return [wording.with_interval(*row[3:6]) for row in about.rows()]

        each = self.layers(len(self.products), [PRODUCT])
        rows = [[name, *cells(one)] for name, (_, one) in zip(self.products, each, strict=True)]
        differences = self.differences
        for _, one in differences.layers(len(self.products), [PRODUCT]) if differences else ():
            rows.append([one.pair(0), *cells(one)])
            if one.has_tests:
                rows.append(["", *(phrases.certainty(one, row) for row in one.rows())])
        return self._headings(), rows

    def _window_table(self) -> TextTable:
        rows = [[name] for name in self.products]
        for one in map(self.of, self.metrics):
            scores, best = one.estimate.transpose(PRODUCT, ...).values, one.winners()
            for i, row in enumerate(rows):
                wins = f", best in {np.sum(best == i):,}" * (len(rows) > 1)
                row.append(wording.number(_median(scores[i])) + wins)
        scored = int((self.result["status"] == 0).sum())
        return TextTable(
            self._headings(), rows, f"Medians of {wording.counted(scored, 'windows')}:"
        )

    def _means(self) -> Iterator[TextTable]:
        result = self.result
        if "mean" in result and result["mean"].notnull().any():
            means = np.transpose([result[f"mean{end}"] for end in ("", "_low", "_high")])
            rows = [
                [f"helped by {name}", wording.with_interval(*own)]
                for name, own in zip(self.products, means, strict=True)
            ]
            units = wording.unit_name(self.attrs.get("score_units", ""))
            yield TextTable([], rows, f"{wording.with_units('Mean of the reference', units)}:")

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from super().facts()
        has_design = "design" in self.attrs
        yield "Intervals", f"{self.confidence}, in brackets" if has_design else _NO_DESIGN
        if "pooled_over" in self.attrs:
            yield "Pooled", f"over {self.attrs['pooled_over']}"

    def caveats(self) -> Iterator[Caveat]:
        yield from super().caveats()
        yield from classes.caveats(self) if CLASS in self.result.dims else ()


class Differences(Scores):
    """The scores of the further products, less those of the first."""

    name = "difference"
    signs = Description.signs
    centre = 0
    has_tests = Description.has_tests
    differences = None

    def pair(self, index: int) -> str:
        """Return ``b − a``."""
        return (
            f"{wording.brief(self.products[index])} − {wording.brief(self.attrs['first_product'])}"
        )

    @property
    def topic(self) -> str:
        names = [str(self.attrs["first_product"]), *self.products]
        return f"{wording.listed(names)} against {self._reference}"

    def spelt(self, row: EstimateRow) -> str:
        """Return one difference in full."""
        pair = self.pair(self.products.index(row.label) if len(self.products) > 1 else 0)
        return f"{pair} = {phrases.size_of(self, row, phrases.certainty(self, row))}"

    @property
    def answer(self) -> str:
        if not self.is_one:
            return phrases.answer(self)
        (row,) = (main := self.main).rows(main.clearest()[:1])
        assert isinstance(main, Differences)
        return f"{row.quantity} of {main.spelt(row)}"


def _median(values: Array) -> float:
    values = values[~np.isnan(values)]
    return float(np.median(values)) if values.size else np.nan


def _with_own_dims(result: xr.Dataset) -> xr.Dataset:
    """Give back a dimension from which one product, metric or class was selected."""
    for dim in (METRIC, PRODUCT, CLASS):
        if dim in result.coords and dim not in result.dims:
            own = {k: da.expand_dims(dim) for k, da in result.items() if _runs_over(str(k), dim)}
            result = result.drop_vars([dim, *own]).assign(own)
    return result


def _runs_over(name: str, dim: Hashable) -> bool:
    stem = name.split("_")[0]
    if dim == PRODUCT:
        return stem not in ("area", "n", "status", "caution") and name != "scatter_reference"
    if dim == METRIC:
        return stem in ("score", "difference", "pvalue", "qvalue")
    return stem in ("area", "confusion", "users", "producers", "mapped", "sample")
