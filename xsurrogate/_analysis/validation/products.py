"""A reference and its products, parsed and put in the same terms."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xsurrogate._core.checks import SurrogateWarning, quoted
from xsurrogate._spatial.inputs import Categorical, Input, named_maps, parse_inputs
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.stored import describe
from xsurrogate._spatial.times import is_time
from xsurrogate._spatial.values import Decoder, is_text

PRODUCT = "product"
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
        cls, reference: xr.DataArray, products: Products, categorical: Categorical, dims: Dims
    ) -> "ParsedProducts":
        """Parse each map. If one holds classes, all do."""
        named = _by_name(products, dims)
        inputs = parse_inputs(reference, [*named.values()], dims=dims, categorical=categorical)
        stack = inputs[0].space.stack_dims(reference)
        time = next((dim for dim in stack if is_time(reference, dim)), None)
        if any(one.decoder.nominal for one in inputs):
            legend = _legend(inputs := [one.as_classes(True) for one in inputs])
            coded = tuple(_coded(one, legend) for one in inputs)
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
            if _spelt(legend.setdefault(code, name)) != _spelt(name):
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
    flagged = set(map(_spelt, legend.values()))
    for label in labels:
        if _spelt(label) not in flagged:
            legend[max(legend, default=-1.0) + 1] = label
    return legend


def _flags(one: Input) -> Mapping[float, str]:
    return one.class_names if one.array.dtype.kind in "iuf" else {}


def _spelt(name: str) -> str:
    """CF flags cannot hold spaces."""
    return name.replace("_", " ").casefold()


def _coded(one: Input, legend: dict[float, str]) -> Input:
    """Give labels in text the codes that all the maps share."""
    if not is_text(one.array):
        return one
    exact, near = ({spell(name): code for code, name in legend.items()} for spell in (str, _spelt))
    labels = map(str, one.class_names.values())
    codes = np.array([*(exact.get(label, near[_spelt(label)]) for label in labels), np.nan])
    return one.derived(codes[one.numbers.values], Decoder(nominal=True), class_names=legend)
