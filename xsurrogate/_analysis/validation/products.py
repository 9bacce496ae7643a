"""A reference and its products, parsed and put in the same terms."""

import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import islice
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._core.checks import SurrogateWarning, quoted
from xsurrogate._io.numerals import MISSING_NUMBERS
from xsurrogate._io.stations import as_stations, dated_columns
from xsurrogate._spatial.inputs import (
    Categorical,
    Input,
    is_nodata_of,
    named_maps,
    parse_inputs,
    parse_like,
)
from xsurrogate._spatial.sentinels import is_nodata_code
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.times import is_time
from xsurrogate._spatial.values import Decoder, is_text

PRODUCT = "product"
_WHOLE_NUMBER = re.compile(r"\s*-?\d+(\.0*)?\s*")
Products: TypeAlias = xr.DataArray | Mapping[Any, xr.DataArray]


@dataclass(frozen=True, eq=False)
class ParsedProducts:
    """The reference, and then the products."""

    inputs: tuple[Input, ...]
    names: tuple[str, ...]
    #: The dimension of time, over which the scores of a cube are pooled.
    time: Hashable | None
    are_classes: bool
    #: The names of any classes that have one, by their codes.
    legend: dict[float, str]
    units: str

    @classmethod
    def of(
        cls, reference: Any, products: Products, categorical: Categorical, dims: Dims, strata: Any
    ) -> "ParsedProducts":
        """Parse each map. If one holds classes, all do."""
        reference, named = _as_array(reference), _by_name(products, dims)
        inputs = parse_inputs(reference, [*named.values()], dims=dims, categorical=categorical)
        stack = inputs[0].space.stack_dims(reference)
        time = next((dim for dim in stack if is_time(reference, dim)), None)
        _require_values(inputs[0])
        are_classes = any(one.decoder.nominal for one in inputs)
        if (
            not are_classes
            and categorical is None
            and any(_is_same(p, strata) for p in named.values())
        ):
            note = (
                "A product is its own strata, so it holds classes. If not, pass categorical=False."
            )
            inputs[0], are_classes = inputs[0].noting(note), True
        if are_classes:
            inputs = [one.as_classes(True) for one in inputs]
            inputs = _with_numbers([_without_blanks(inputs[0], inputs[1:]), *inputs[1:]])
            legend = _legend(inputs)
            coded = tuple(_without_unlabelled([_coded(one, legend) for one in inputs], legend))
            return cls(coded, tuple(named), time, True, legend, "")
        units = list(dict.fromkeys(one.units for one in inputs if one.units))
        if len(units) > 1:
            message = (
                f"The maps are in different units, {quoted(units)}, but their numbers are compared "
                "as they are. Convert them to one unit, and give them all the same attrs['units']."
            )
            warnings.warn(message, SurrogateWarning, stacklevel=4)
        return cls(
            tuple(inputs), tuple(named), time, False, {}, units[0] if len(units) == 1 else ""
        )


def _as_array(reference: Any) -> Any:
    """Return the gauges of a wide table or a file of stations; anything else as it is."""
    if not isinstance(reference, xr.Dataset) or (table := as_stations(reference)) is None:
        return reference
    if (gauges := dated_columns(reference)) is not None:
        return gauges
    return next(iter(table.values())) if len(table) == 1 and len(reference.sizes) > 1 else reference


def _require_values(reference: Input) -> None:
    if len(reference.space.dims) == 1 and not reference.decoder.valid(reference.numbers.data).any():
        raise ValueError(
            f"{describe(reference.array)} is empty: no row has a value. Fill in the reference, or "
            "check that it is the right column."
        )


def _is_same(product: Any, strata: Any) -> bool:
    if not (isinstance(strata, xr.DataArray) and isinstance(product, xr.DataArray)):
        return False
    if product.chunks or strata.chunks:
        return getattr(product.data, "name", 0) == getattr(strata.data, "name", 1)
    return product.variable.equals(strata.variable)


def _without_blanks(reference: Input, products: Sequence[Input]) -> Input:
    """Take labels such as "?" or "NA" in a table for none, unless a product has such a class."""
    if not is_text(reference.array) or len(reference.space.dims) > 1:
        return reference
    classes = _known(products)
    marks = {
        code: label
        for code, label in reference.class_names.items()
        if str(label).strip().casefold() in MISSING_NUMBERS
        and spelling_key(str(label)) not in classes
    }
    if not marks:
        return reference
    is_blank = reference.array.isin([*marks.values()])
    array = reference.array.copy(data=np.where(is_blank, "", reference.array.values).astype(object))
    note = f"Rows of {describe(array)} that hold {quoted(marks.values())} have no label."
    return replace(parse_like(array, reference.space, nominal=True), space=reference.space).noting(
        note
    )


def _with_numbers(inputs: list[Input]) -> list[Input]:
    """Take text that spells whole numbers for those codes, if any map has numbers."""
    if all(is_text(one.array) for one in inputs):
        return inputs

    def numbered(one: Input) -> Input:
        texts = [str(label) for label in one.class_names.values()]
        if not is_text(one.array) or not all(map(_WHOLE_NUMBER.fullmatch, texts)):
            return one
        codes = np.array([*map(float, texts), np.nan])[one.numbers.values]
        array = one.numbers.copy(data=codes)
        return one.derived(codes, Decoder(nominal=True), array=array, class_names={})

    return [*map(numbered, inputs)]


def _without_unlabelled(inputs: list[Input], legend: dict[float, str]) -> list[Input]:
    """Take codes such as −9999 in a table, or the nodata of all products, for no label."""

    def is_none(code: float) -> bool:
        return is_nodata_code(code, surely=True) or all(is_nodata_of(p, code) for p in inputs[1:])

    found = []
    for one in inputs:
        if len(one.space.dims) == 1:
            for code in np.unique(one.values()):
                name = legend.get(code, f"{code:.0f}")
                if _WHOLE_NUMBER.fullmatch(name) and is_none(float(name)):
                    decoder = replace(one.decoder, nodata=(*one.decoder.nodata, float(code)))
                    note = f"Rows of {describe(one.array)} that hold {name} have no label."
                    one = replace(one, decoder=decoder).noting(note)
        found.append(one)
    return found


def _by_name(products: Products, dims: Dims) -> dict[str, Any]:
    if isinstance(products, xr.DataArray) and PRODUCT in products.dims:
        names = products[PRODUCT].values.tolist()
        if len(set(names)) < len(names):
            raise ValueError("Two products have the same name. Rename one.")
        products = {name: products.isel({PRODUCT: i}, drop=True) for i, name in enumerate(names)}
    elif isinstance(products, xr.DataArray):
        products = {PRODUCT if products.name is None else products.name: products}
    if not isinstance(products, Mapping) or not products:
        raise ValueError(
            "products takes a DataArray, or a Dataset or dict of at least one, as in "
            f"{{'old': old, 'new': new}}, not this {type(products).__name__}."
        )
    return named_maps(products, dims)


def _legend(inputs: Sequence[Input]) -> dict[float, str]:
    """Return the names that CF flags give to codes, and codes for any further labels in text."""
    legend: dict[float, str] = {}
    for one in inputs:
        for code, name in _flags(one).items():
            if spelling_key(legend.setdefault(code, name)) != spelling_key(name):
                message = (
                    f"The code {code:.16g} means {legend[code]!r} in one map and {name!r} in "
                    "another, but counts as one class. Recode the maps to one legend."
                )
                warnings.warn(message, SurrogateWarning, stacklevel=5)
    texts = [one for one in inputs if is_text(one.array)]
    labels = sorted({str(label) for one in texts for label in one.class_names.values()})
    unnamed = [one.array for one in inputs if not is_text(one.array) and not _flags(one)]
    if texts and unnamed:
        raise ValueError(
            f"{describe(texts[0].array)} names its classes, such as {quoted(labels[:3])}, and "
            f"{describe(unnamed[0])} numbers them. Give both the same codes, or name the numbers "
            "in the attributes flag_values and flag_meanings."
        )
    spellings: dict[str, list[str]] = {}
    for label in labels:
        spellings.setdefault(spelling_key(label), []).append(label)
    flagged = set(map(spelling_key, legend.values()))
    _warn_of_typos({key: alike[0] for key, alike in spellings.items()}, _known(inputs[1:]))
    for alike in (alike for key, alike in spellings.items() if key not in flagged):
        uses = {
            label: sum(int((one.array == label).sum()) for one in texts)
            for label in alike[len(alike) < 2 :]
        }
        legend[max(legend, default=-1.0) + 1] = usual = max(alike, key=lambda one: uses.get(one, 0))
        if uses:
            message = (
                f"The labels {quoted(alike)} differ only in spelling, so they count as one class, "
                f"{usual!r}. If they are different classes, give them different names."
            )
            warnings.warn(message, SurrogateWarning, stacklevel=5)
    return legend


def _warn_of_typos(labels: Mapping[str, str], known: set[str]) -> None:
    """Warn of labels, by their spelling keys, that nearly spell a class of the products."""
    near = (
        label
        for key, label in labels.items()
        if key not in known and get_close_matches(key, known, 1, 0.85)
    )
    if typos := [*islice(near, 20)]:
        message = (
            f"The reference has the labels {quoted(typos)}, which no product has, so they count as "
            "classes of their own. Check their spelling."
        )
        warnings.warn(message, SurrogateWarning, stacklevel=6)


def _known(products: Sequence[Input]) -> set[str]:
    return {spelling_key(str(name)) for one in products for name in one.class_names.values()}


def _flags(one: Input) -> Mapping[float, str]:
    return one.class_names if one.array.dtype.kind in "iuf" else {}


def spelling_key(name: str) -> str:
    """Return a name without its capitals and spacing. CF flags cannot hold spaces."""
    return " ".join(re.sub(r"(?<=\w)[_-]", " ", name).split()).casefold()


def _coded(one: Input, legend: dict[float, str]) -> Input:
    """Give labels in text the codes that all the maps share."""
    if not is_text(one.array):
        return one
    exact, near = (
        {spell(name): code for code, name in legend.items()} for spell in (str, spelling_key)
    )
    labels = map(str, one.class_names.values())
    codes = np.array([*(exact.get(label, near[spelling_key(label)]) for label in labels), np.nan])
    return one.derived(codes[one.numbers.values], Decoder(nominal=True), class_names=legend)
