"""Describing results that test nothing: samples, surrogates, and Moran's eigenvectors."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.validation.draw import STRATUM, STRATUM_CELLS, STRATUM_NAME
from xsurrogate._report import setting, wording
from xsurrogate._report.description import Criterion, Description, TextTable
from xsurrogate._report.sources import method_phrase

_MOST_ROWS = 50
_EIGENVECTOR = "eigenvector"


class Untested(Description):
    """A result whose answer is all that its sentence has to say."""

    places = ()
    signs = ()

    def findings(self) -> Iterator[str]:
        yield f"{self.subject} {self.answer}"

    def tables(self) -> Iterator[TextTable]:
        return iter(())


class DrawnSample(Untested):
    """A result of `draw_sample`."""

    required = (STRATUM,)
    name = STRATUM_CELLS

    @cached_property
    def strata(self) -> pd.DataFrame:
        """The cells and the points of each stratum."""
        labels = self.result.get(STRATUM_NAME, self.result[STRATUM]).values
        return self.estimate.to_series().groupby(labels).agg(["first", "size"])

    @property
    def topic(self) -> str:
        return f"Sample of {self.attrs.get('strata', 'the map')}"

    @property
    def subject(self) -> str:
        return f"the sample of {wording.brief(self.attrs.get('strata', 'the map'))} has"

    @property
    def answer(self) -> str:
        strata = "1 stratum" if len(self.strata) == 1 else f"{len(self.strata):,} strata"
        return f"{wording.counted(self.estimate.size, 'random points')} in {strata}"

    @property
    def method(self) -> str:
        allocation = self.attrs.get("allocation")
        allocation = allocation if allocation in ("proportional", "equal") else "a given"
        return f"with {allocation} allocation ({setting.package(self.attrs)})"

    def tables(self) -> Iterator[TextTable]:
        each = self.strata[:_MOST_ROWS].itertuples()
        rows = [[str(name), f"{cells:,}", f"{points:,}"] for name, cells, points in each]
        footer = wording.omission(len(rows), len(self.strata), "strata")
        yield TextTable(["stratum", "cells", "points"], rows, footer=footer)


class Spectrum(Untested):
    """A result of `moran_spectrum`."""

    required = ("morans_i",)
    name = "power"
    quantity = "share of the variance"
    extras = ("correlation", "eigenvalue")

    @property
    def topic(self) -> str:
        return f"Moran spectrum of {self.attrs.get('source', 'the map')}"

    @property
    def subject(self) -> str:
        return f"the map {wording.brief(self.attrs.get('source', ''))}".strip() + " has"

    @property
    def answer(self) -> str:
        if self.result["morans_i"].size > 1:
            raise ValueError("Select one spectrum at a time.")
        power, found = (
            self.estimate,
            f"Moran's I = {wording.number(float(self.result['morans_i']))}",
        )
        if self.attrs["approximate"] or not power.ndim or power.sum() < 0.5:
            leading = wording.counted(power.size, "eigenvectors")
            return f"{found}, with {float(power.sum()):.1%} of its variance in {leading}"
        half = int(np.searchsorted(power.sortby(_EIGENVECTOR).cumsum().values, 0.5)) + 1
        broadest = f"the broadest {half:,} of {power.size:,} eigenvectors"
        return f"{found}, with half its variance in {broadest}"

    @property
    def method(self) -> str:
        source = f"Wagner and Dray 2015; {setting.package(self.attrs)}"
        return f"with {wording.brief(self.attrs['weights'])} weights ({source})"


class MapSeries(Untested):
    """Surrogates or eigenvectors. The result is a Dataset of that one array."""

    name = "value"

    def __init__(self, da: xr.DataArray, criterion: Criterion) -> None:
        self.array = da
        super().__init__(da.to_dataset(name=self.name, promote_attrs=True), criterion)


class Eigenvectors(MapSeries):
    """A result of `moran_eigenvectors`."""

    topic = "Moran eigenvector maps"
    subject = "there are"
    extras = ("eigenvalue",)
    method = Spectrum.method

    @property
    def answer(self) -> str:
        values = self.result["eigenvalue"].values
        ends = " to ".join(dict.fromkeys(map(wording.number, (values.max(), values.min()))))
        return f"{wording.counted(values.size, 'eigenvectors')}, with a Moran's I of {ends}"


class Surrogates(MapSeries):
    """A result of a generator."""

    @property
    def _source(self) -> str:
        return "the map" if self.array.name is None else str(self.array.name)

    @property
    def topic(self) -> str:
        return f"Surrogates of {self._source}"

    @property
    def answer(self) -> str:
        return (
            f"{wording.counted(self.result.sizes['surrogate'], 'maps')} by {self.attrs['method']}"
        )

    def findings(self) -> Iterator[str]:
        count = wording.counted(self.result.sizes["surrogate"], "random maps")
        yield f"we drew {count} like {wording.brief(self._source)}"

    @property
    def method(self) -> str:
        return "with" + method_phrase(self.result.assign_attrs(n=0)).removeprefix("by")
