"""A reference and its products, understood once and put in the same terms."""

import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsurrogate._analysis.common.predictors import maps_in
from xsurrogate._core.checks import MAX_CLASSES, SurrogateWarning, check_choice, quoted
from xsurrogate._kernels.tallies import small_counts
from xsurrogate._spatial.inputs import Input, understand, understand_like
from xsurrogate._spatial.space import Dims
from xsurrogate._spatial.times import is_time, require_same_times
from xsurrogate._spatial.values import Meaning, describe, is_text, text_classes

PRODUCT = "product"
Products: TypeAlias = xr.DataArray | Mapping[Any, xr.DataArray]

_CATEGORICAL = (None, True, False, "both", "self", "other", "none")


@dataclass(frozen=True, eq=False)
class Rivals:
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
        cls, reference: xr.DataArray, products: Products, categorical: Any, dims: Dims
    ) -> "Rivals":
        """Understand each map. If one holds classes, all do."""
        check_choice("categorical", categorical, _CATEGORICAL)
        nominal = None if categorical is None else categorical not in (False, "none")
        first = understand(reference, dims, nominal)
        time = next((d for d in first.space.stack_dims(reference) if is_time(reference, d)), None)
        named, like = _by_name(products, dims), None if dims is None else first.space
        arrays = [_at_times_of(reference, array, time) for array in named.values()]
        inputs = [first, *(understand_like(array, like, nominal) for array in arrays)]
        if any(one.meaning.nominal for one in inputs):
            legend = _legend(inputs)
            coded = tuple(_coded(one, legend).as_classes(True) for one in inputs)
            return cls(coded, tuple(named), time, True, legend, "")
        units = list(dict.fromkeys(str(u) for one in inputs if (u := one.array.attrs.get("units"))))
        if len(units) > 1:
            message = (
                f"The maps are in different units, {quoted(units)}, but their numbers are compared "
                "as they are. Convert them to one unit, and give them all the same attrs['units']."
            )
            warnings.warn(message, SurrogateWarning, stacklevel=4)
        unpacked = tuple(map(_unpacked, inputs))
        return cls(unpacked, tuple(named), time, False, {}, units[0] if len(units) == 1 else "")


def count_classes(one: Input, remedy: str) -> "pd.Series[int]":
    """Return the number of cells with each code, reading a lazy map a chunk at a time."""
    data, counts = one.numbers.data, pd.Series([], pd.Index([], float), int)
    for block in [data] if one.numbers.chunks is None else data.blocks.ravel():
        stored = np.asarray(block).ravel()
        if stored.dtype.kind in "bu" and stored.itemsize <= 2 and stored.dtype.isnative:
            found = pd.Series(small_counts(stored.view(f"u{stored.itemsize}")))
        else:
            found = pd.Series(
                stored.astype(stored.dtype.newbyteorder("="), copy=False)
            ).value_counts()
        codes = found.index.to_numpy(float)
        kept = one.meaning.valid(codes) & (found.to_numpy() > 0)
        counts = counts.add(pd.Series(found.to_numpy()[kept], codes[kept]), fill_value=0)
        if len(counts) > MAX_CLASSES or (codes[kept] % 1).any():
            raise ValueError(
                f"{describe(one.array)} holds fractions or over {MAX_CLASSES:,} different values, "
                f"which are no classes. {remedy}"
            )
    return counts.sort_index().astype(int)


def _by_name(products: Products, dims: Dims) -> dict[str, Any]:
    pairs: list[tuple[Any, Any]]
    if isinstance(products, Mapping) and products:
        pairs = list(maps_in(products, dims).items())
    elif isinstance(products, xr.DataArray) and PRODUCT in products.dims:
        pairs = [
            (da[PRODUCT].item(), da.drop_vars(PRODUCT))
            for da in products.assign_coords(product=products[PRODUCT].variable).transpose(
                PRODUCT, ...
            )
        ]
    elif isinstance(products, xr.DataArray):
        pairs = [(PRODUCT if products.name is None else products.name, products)]
    else:
        raise ValueError(
            "products takes a DataArray, or a Dataset or dict of at least one, as in "
            f"{{'old': old, 'new': new}}, not this {type(products).__name__}."
        )
    named = {str(name): array for name, array in pairs}
    if len(named) < len(pairs):
        raise ValueError("Two products have the same name. Rename one.")
    return {k: da.rename(k) if isinstance(da, xr.DataArray) else da for k, da in named.items()}


def _at_times_of(reference: xr.DataArray, product: Any, time: Hashable | None) -> Any:
    """Give a product the reference's spelling of the same dates."""
    if time is None or time not in getattr(product, "dims", ()):
        return product
    require_same_times(reference[time], product[time])
    return (
        product.assign_coords({time: reference[time].variable})
        if time in reference.coords
        else product
    )


def _unpacked(one: Input) -> Input:
    """Apply any scale and offset that the reader left undone, since errors are in real units."""
    scale, offset = one.array.attrs.get("scale_factor", 1), one.array.attrs.get("add_offset", 0)
    if scale == 1 and offset == 0:
        return one
    stored = one.numbers.data
    values = np.where(one.meaning.valid(stored), stored.astype(float) * scale + offset, np.nan)
    return replace(one, numbers=one.numbers.copy(data=values), meaning=Meaning())


def _legend(inputs: Sequence[Input]) -> dict[float, str]:
    """Return the names that CF flags give to codes, and codes for any further labels in text."""
    legend: dict[float, str] = {}
    for one in inputs:
        for code, name in _flags(one.array).items():
            if _spelt(legend.setdefault(code, name)) != _spelt(name):
                message = (
                    f"The code {code:g} means {legend[code]!r} in one map and {name!r} in another, "
                    "but counts as one class. Recode the maps to one legend."
                )
                warnings.warn(message, SurrogateWarning, stacklevel=5)
    texts = [one.array for one in inputs if is_text(one.array)]
    labels = sorted({str(label) for array in texts for label in text_classes(array)[1]})
    unnamed = [one.array for one in inputs if not is_text(one.array) and not _flags(one.array)]
    if texts and unnamed:
        raise ValueError(
            f"{describe(texts[0])} names its classes, such as {quoted(labels[:3])}, and "
            f"{describe(unnamed[0])} numbers them. Give both the same codes, or name the numbers "
            "in the attributes flag_values and flag_meanings."
        )
    flagged = set(map(_spelt, legend.values()))
    for label in labels:
        if _spelt(label) not in flagged:
            legend[max(legend, default=-1.0) + 1] = label
    return legend


def _flags(da: xr.DataArray) -> dict[float, str]:
    codes, names = np.ravel(da.attrs.get("flag_values", [])), da.attrs.get("flag_meanings", "")
    names = names.split() if isinstance(names, str) else list(map(str, names))
    if codes.dtype.kind not in "iuf" or len(codes) != len(names):
        return {}
    return dict(zip(codes.astype(float).tolist(), names, strict=True))


def _spelt(name: str) -> str:
    """CF flags cannot hold spaces."""
    return name.replace("_", " ").casefold()


def _coded(one: Input, legend: dict[float, str]) -> Input:
    """Give labels in text the codes that all the maps share."""
    if not is_text(one.array):
        return one
    exact, near = ({spell(name): code for code, name in legend.items()} for spell in (str, _spelt))
    labels = map(str, text_classes(one.array)[1])
    codes = np.array([*(exact.get(label, near[_spelt(label)]) for label in labels), np.nan])
    return replace(one, numbers=one.numbers.copy(data=codes[one.numbers.values]), meaning=Meaning())
