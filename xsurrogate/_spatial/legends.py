"""The classes that a raster file declares: by a palette, by names, or in an attribute table."""

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np

from xsurrogate._spatial.remote import is_seen, located

#: GDAL's codes for a field's type and usage.
_TEXT, _GENERIC, _NAME, _RANGE, _VALUE = "2", "0", "2", {"3", "4"}, "5"
#: A thematic table without names, and with more rows than this, is only a histogram.
_MOST_UNNAMED = 64


class Legend(NamedTuple):
    """Whether a band is declared to hold classes, and any names of its codes.

    Names alone do not settle it, since a quantity may have a few named codes.
    """

    is_thematic: bool = False
    names: dict[int, str] | None = None


def read_legends(dataset: Any, bands: list[int]) -> list[Legend]:
    """Return the legend of each of some bands of an open rasterio dataset."""
    colours, types, scales = dataset.colorinterp, dataset.dtypes, dataset.scales
    offsets = dataset.offsets
    # A palette on scaled numbers is a colour ramp.
    are_codes = [(scales[band - 1], offsets[band - 1]) == (1, 0) for band in bands]
    whole = any(np.dtype(types[band - 1]).kind in "iu" for band in bands)
    each = _described_bands(dataset) if whole and any(are_codes) else {}
    legends = []
    for band, may_be in zip(bands, are_codes, strict=True):
        legend = _legend(each[band]) if band in each else Legend()
        names = legend.names or (_esri_names(dataset.name) if whole and len(types) == 1 else None)
        is_thematic = legend.is_thematic or colours[band - 1].name == "palette"
        legends.append(Legend(is_thematic, names) if may_be else Legend())
    return legends


def described(dataset: Any) -> ElementTree.Element:
    """Return GDAL's description of a raster. rasterio gives no other access to its tables."""
    import rasterio.shutil
    from rasterio.io import MemoryFile

    with MemoryFile(ext=".vrt") as file:
        rasterio.shutil.copy(dataset, file.name, driver="VRT")
        return ElementTree.fromstring(file.read().decode("utf-8", "replace"))


def _described_bands(dataset: Any) -> dict[int, ElementTree.Element]:
    if dataset.driver == "GTiff" and len(dataset.files) == 1:
        return {}
    return dict(enumerate(described(dataset).findall("VRTRasterBand"), 1))


def _legend(band: ElementTree.Element) -> Legend:
    is_thematic = band.findtext("Metadata/MDI[@key='LAYER_TYPE']") == "thematic"
    categories = enumerate(one.text for one in band.findall("CategoryNames/Category"))
    names = {code: name for code, name in categories if name}
    if (table := band.find("GDALRasterAttributeTable")) is None:
        return Legend(is_thematic, names)
    fields = [(one.findtext("Type"), one.findtext("Usage")) for one in table.findall("FieldDefn")]
    if {usage for _, usage in fields} & _RANGE:
        return Legend(is_thematic, names)
    rows = [[cell.text or "" for cell in row] for row in table.findall("Row")]
    texts = [i for use in (_NAME, _GENERIC) for i, one in enumerate(fields) if one == (_TEXT, use)]
    if not texts:
        is_short = table.get("tableType") == "thematic" and 0 < len(rows) <= _MOST_UNNAMED
        return Legend(is_thematic or is_short, names)
    headings = [(one.findtext("Name") or "").lower() for one in table.findall("FieldDefn")]
    values = [i for i, one in enumerate(fields) if one[1] == _VALUE or headings[i] == "value"]
    first, step = float(table.get("Row0Min", 0)), float(table.get("BinSize", 1))
    codes = [float(row[values[0]]) if values else first + step * i for i, row in enumerate(rows)]
    named = zip(codes, (row[texts[0]].strip() for row in rows), strict=True)
    return Legend(is_thematic, {round(code): name for code, name in named if name} or names)


def _esri_names(name: str) -> dict[int, str] | None:
    """Return the names in ArcGIS's table beside a raster, which older GDAL does not read."""
    if not is_seen(path := (file := located(name)).with_name(f"{file.name}.vat.dbf")):
        return None
    try:
        return {
            int(float(code)): label for code, label in _dbase_labels(path.read_bytes()) if label
        }
    except (struct.error, ValueError, OSError):
        raise ValueError(f"The attribute table {path} is damaged. Restore or remove it.") from None


def _dbase_labels(raw: bytes) -> Iterator[tuple[str, str]]:
    """Yield the code, which is the first field, and the first text of each dBase record."""
    count, header, length = struct.unpack_from("<IHH", raw, 4)
    fields = [struct.unpack_from("11xc4xB", raw, at) for at in range(32, header - 32, 32)]
    starts = np.cumsum([1, *(size for _, size in fields)]).tolist()
    texts = [i for i, (kind, _) in enumerate(fields) if kind == b"C"]
    for at in range(header, header + count * length, length) if texts else ():
        cells = (raw[at + starts[i] : at + starts[i + 1]] for i in (0, texts[0]))
        code, label = (cell.decode("utf-8", "replace").strip(" \0") for cell in cells)
        yield code, label
