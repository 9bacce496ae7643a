"""The tables of an accuracy assessment, as in Olofsson et al. (2014)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xsurrogate._analysis.validation.accumulator import (
    CLASS,
    CLASS_NAME,
    MAPPED_AREA,
    MAPPED_CLASS,
    SAMPLE_COUNT,
)
from xsurrogate._analysis.validation.products import PRODUCT
from xsurrogate._report import wording
from xsurrogate._report.description import Caveat, Description, TextTable

_MOST_CLASSES, _MOST_COUNTED = 50, 12
_ACCURACIES = {"users_accuracy": "user's", "producers_accuracy": "producer's"}
_ENDS = ("", "_low", "_high")


def class_labels(result: xr.Dataset) -> list[str]:
    """Return the name or else the code of each class."""
    return [str(name) for name in np.ravel(result.get(CLASS_NAME, result[CLASS]))]


def area_label(result: xr.Dataset) -> str:
    """Return the heading of areas, which are shares where the size of a cell is not known."""
    units = wording.unit_name(result["area"].attrs.get("units", "1"))
    return f"area ({units})" if units else "share of the area"


def _cell(result: xr.Dataset, name: str) -> str:
    return wording.with_interval(*(float(result.get(name + end, np.nan)) for end in _ENDS))


def worst_area(about: Description) -> list[str]:
    """Return a phrase on the class whose area is most at odds with that on the one product."""
    result = about.result.squeeze([PRODUCT, *about.result["n_valid"].dims])
    if (
        MAPPED_AREA not in result
        or (gaps := abs(result["area"] - result[MAPPED_AREA])).isnull().all()
    ):
        return []
    one, units = result.isel(gaps.argmax([CLASS])), wording.unit_name(result["area"].attrs["units"])
    area = (
        f"{_cell(one, 'area')} {units or 'of the whole'} for {wording.brief(class_labels(one)[0])}"
    )
    return [f"an area of {area}, against {wording.number(float(one[MAPPED_AREA]))} on the map"]


def tables(about: Description) -> Iterator[TextTable]:
    """Yield the areas and accuracies of the classes, and each product's counts of points."""
    result = about.result
    names, products = class_labels(result), [*map(str, result[PRODUCT].values)]
    suffixes = [" accuracy"] if len(products) == 1 else [f", {name}" for name in products]
    header = ["class", area_label(result)]
    header += [who + suffix for suffix in suffixes for who in _ACCURACIES.values()]
    rows = []
    for k, name in enumerate(names[:_MOST_CLASSES]):
        one = result.isel({CLASS: k})
        each = (one.isel({PRODUCT: i}) for i in range(len(products)))
        rows.append(
            [name, _cell(one, "area"), *(_cell(p, who) for p in each for who in _ACCURACIES)]
        )
    yield TextTable(header, rows, footer=wording.omission(len(rows), len(names), "classes"))
    if (
        SAMPLE_COUNT in result
        and 1 < len(names) == result.sizes.get(MAPPED_CLASS, 0) <= _MOST_COUNTED
    ):
        for i, product in enumerate(products):
            yield _counts(result.isel({PRODUCT: i}), names, product)


def _counts(result: xr.Dataset, names: list[str], product: str) -> TextTable:
    counts, areas = result[SAMPLE_COUNT].transpose(MAPPED_CLASS, CLASS), result[MAPPED_AREA].values
    header = ["", *names, "total", f"mapped {area_label(result)}"]
    rows = [
        [
            name,
            *(f"{n:.4g}" if n % 1 else f"{n:,.0f}" for n in (*own, own.sum())),
            wording.number(area),
        ]
        for name, own, area in zip(names, counts.values, areas, strict=True)
    ]
    end = -1 if np.isnan(areas).all() else None
    caption = f"Points by their class in {product} (rows) and in the reference (columns):"
    return TextTable(header[:end], [row[:end] for row in rows], caption)


def caveats(about: Description) -> Iterator[Caveat]:
    """Yield the doubts about areas."""
    result = about.result
    area = result["area"]
    if area.attrs.get("units") == "degree2":
        yield Caveat(
            "Cells in degrees differ in size. Weight them by area to get hectares.",
            "cells of unequal area count alike",
        )
    unseen = (area.sum([dim for dim in area.dims if dim != CLASS]) == 0).values
    if lacking := [
        name for name, is_unseen in zip(class_labels(result), unseen, strict=True) if is_unseen
    ]:
        yield Caveat(
            f"Never seen in the reference, so their area is not confirmed: {', '.join(lacking)}.",
            f"the reference lacks {len(lacking):,} of the classes",
        )
