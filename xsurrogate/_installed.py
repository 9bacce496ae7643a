"""The public function `show_versions`."""

import platform
import re
from importlib import metadata

from xsurrogate._version import __version__

_FOR_DEVELOPERS = re.compile(r"extra == .(test|dev).")


def show_versions() -> None:
    """Print the versions of xsurrogate and of what it builds on, for a report of a fault.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> xs.show_versions()  # doctest: +ELLIPSIS
    xsurrogate ...
    """
    import netCDF4
    import rasterio

    found = {
        "xsurrogate": __version__,
        "Python": platform.python_version(),
        "System": platform.platform(),
        "GDAL": rasterio.__gdal_version__,
        "netCDF": netCDF4.__netcdf4libversion__,
    }
    found |= {name: _version_of(name) for name in _dependencies()}
    print("\n".join(f"{name:<14} {version}" for name, version in found.items()))


def _dependencies() -> list[str]:
    try:
        declared = metadata.requires("xsurrogate") or []
    except metadata.PackageNotFoundError:
        return []
    names = {re.split(r"[^\w.-]", one)[0] for one in declared if not _FOR_DEVELOPERS.search(one)}
    return sorted(names, key=str.lower)


def _version_of(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
