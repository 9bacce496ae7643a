"""The files beside a remote raster that GDAL has passed over.

It takes any failure to fetch one for its absence, and looks for none beside a URL with a query.
"""

import re
from typing import Any

from xsurrogate._spatial.remote import RemotePath, is_seen, located

#: What GDAL's notes can say of the cells. Mostly they hold only statistics.
_MEANINGFUL = re.compile(
    rb"<(NoDataValue|Scale|Offset|SRS|GeoTransform|GCPList|CategoryNames|ColorTable"
    rb"|GDALRasterAttributeTable)\b"
)


def missed_sidecars(dataset: Any) -> list[RemotePath]:
    """Return those that are there, and that would change its values, gaps or place."""
    if not isinstance(file := located(dataset.name), RemotePath) or not file.suffix:
        return []
    names = [f"{file.name}.msk", f"{file.name}.aux.xml"]
    if dataset.transform.is_identity:
        worlds = (".wld", f"{file.suffix}w", f"{file.suffix[:2]}{file.suffix[-1]}w")
        names += [file.stem + suffix for suffix in worlds]
    read = {located(name).name for name in dataset.files}
    if any(flag.name == "per_dataset" for flag in dataset.mask_flag_enums[0]):
        read.add(names[0])
    unread = filter(is_seen, (file.with_name(name) for name in names if name not in read))
    return [one for one in unread if one.suffix != ".xml" or _MEANINGFUL.search(one.read_bytes())]
