"""The files beside a remote raster that GDAL has passed over.

It takes any failure to fetch one for its absence, and looks for none beside a URL with a query.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np

from xsurrogate._spatial.crs import same_crs
from xsurrogate._spatial.legends import described
from xsurrogate._spatial.remote import MissingExtraError, RemotePath, beside, is_seen, located

#: What GDAL's notes can say of the cells. Mostly they hold only statistics.
_NUMBERS = ("NoDataValue", "Scale", "Offset", "GeoTransform")
_MEANINGFUL = (
    *_NUMBERS,
    "SRS",
    "GCPList",
    "CategoryNames",
    "ColorTable",
    "GDALRasterAttributeTable",
)
#: A description leaves these out.
_USUAL = {"Scale": "1", "Offset": "0"}


def missed_sidecars(dataset: Any) -> list[RemotePath]:
    """Return those that are there, and that would change its values, gaps or place."""
    if not isinstance(file := located(dataset.name), RemotePath) or not file.suffix:
        return []
    is_masked = any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0])
    names = [] if is_masked else [f"{file.name}.msk"]
    if dataset.transform.is_identity:
        worlds = (".wld", f"{file.suffix}w", f"{file.suffix[:2]}{file.suffix[-1]}w")
        names += [file.stem + suffix for suffix in worlds]
    listed = {located(name).name for name in dataset.files}
    missed = [*filter(is_seen, (file.with_name(name) for name in names if name not in listed))]
    # GDAL lists its notes if the bucket does, whether or not it could fetch them.
    notes = beside(file, ".aux.xml")
    with suppress(MissingExtraError, ElementTree.ParseError):
        if notes.name in listed or is_seen(notes):
            missed += [notes] * _says_more(ElementTree.fromstring(notes.read_bytes()), dataset)
    return missed


def _says_more(notes: ElementTree.Element, dataset: Any) -> bool:
    if not (said := dict(_statements(notes))):
        return False
    known = dict(_statements(described(dataset)))
    return not all(
        _agree(tag, text, known.get((band, tag), _USUAL.get(tag)))
        for (band, tag), text in said.items()
    )


def _statements(root: ElementTree.Element) -> Iterator[tuple[tuple[str | None, str], str]]:
    """Yield the band, if any, the tag and the text of all that bears on the cells."""
    for owner in (root, *root.findall("*[@band]")):
        for one in owner:
            if one.tag in _MEANINGFUL and (len(one) or one.text):
                yield (owner.get("band"), one.tag), one.text or ""


def _agree(tag: str, said: str, known: str | None) -> bool:
    if known is None:
        return False
    if tag in _NUMBERS:
        first, second = (np.array(text.split(","), float) for text in (said, known))
        return np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True)
    return tag != "SRS" or same_crs(said, known)
