"""Where the sample data lies, in a checkout and in an installed package."""

from pathlib import Path

from xsurrogate._core.checks import check_choice

_PACKAGE = Path(__file__).resolve().parents[1]
_NAMES = (
    "elevation.tif",
    "ndvi.tif",
    "landcover.tif",
    "sites.csv",
    "world-elevation.tif",
    "world-ndvi.tif",
    "countries.gpkg",
    "sea-temperature.nc",
    "example-torocor.txt",
)


def sample_path(name: str) -> Path:
    """Return the path of a sample file that comes with the package.

    Parameters
    ----------
    name : str
        ``"elevation.tif"``, ``"ndvi.tif"`` or ``"landcover.tif"``, three rasters of western
        North America on one grid; ``"sites.csv"``, 200 of their cells;
        ``"world-elevation.tif"``, ``"world-ndvi.tif"`` and ``"countries.gpkg"``;
        ``"sea-temperature.nc"``, a monthly cube; or ``"example-torocor.txt"``, which is
        simulated. README.md beside them has the credits.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import xsurrogate as xs
    >>> xs.sample_path("ndvi.tif").is_file()
    True
    """
    check_choice("sample file", name, _NAMES)
    installed = _PACKAGE / "_data" / name
    return installed if installed.exists() else _PACKAGE.parent / "data" / name
