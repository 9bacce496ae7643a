"""The files that commands read and write."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xsurrogate._cli.options import FIGURE
from xsurrogate._engine.cluster import compute
from xsurrogate._io.atomic import replacing
from xsurrogate._io.cf import SeveralVariablesError
from xsurrogate._io.provenance import files_behind
from xsurrogate._io.raster import open_raster
from xsurrogate._io.writing import SUFFIXES, check_fits, check_writable
from xsurrogate._plot import plot
from xsurrogate._report import summary
from xsurrogate._save import for_format, save_at
from xsurrogate._spatial.remote import Location, located

_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def open_map(
    path: str, bands: Sequence[str] = (), variable: str | None = None, flag: str | None = None
) -> xr.DataArray:
    """Open an input lazily; `bands` are as typed, and `flag` is the option for its variable."""
    chosen = [int(band) if band.isdecimal() else band for band in dict.fromkeys(bands)]
    band = chosen[0] if len(chosen) == 1 else chosen or None
    try:
        return open_raster(path, band, chunks="auto", variable=variable)
    except SeveralVariablesError as error:
        advice, _, name = str(error).rpartition(" or with variable=")
        raise SeveralVariablesError(f"{advice} or with {flag} {name}" if flag else advice) from None


def open_first(path: str, bands: Sequence[str], variable: str | None) -> xr.DataArray:
    """Open the input to which ``--band`` and ``--variable`` apply."""
    return open_map(path, bands, variable, "--variable")


def open_second(
    path: str, bands: Sequence[str], variable: str | None, first_bands: Sequence[str]
) -> xr.DataArray:
    """Open a second input; if it has several bands and none is chosen, take those of the first."""
    da = open_map(path, bands, variable, "--other-variable")
    return open_map(path, first_bands, variable) if not bands and da.ndim > 2 else da


def check_outputs(inputs: Sequence[str], output: Location | None, picture: Location | None) -> None:
    """Refuse outputs that could not be written, or that would replace an input."""
    if picture is None and _figure_options():
        raise click.UsageError(
            "--plot-kind, --naive and --outline need --plot, with the picture to write."
        )
    for path, suffixes in ((output, SUFFIXES), (picture, _PICTURES)):
        if path is None:
            continue
        check_writable(path, suffixes)
        if path.exists() and any(_holds(path, source) for source in inputs):
            raise ValueError(f"Writing {path} would replace an input. Choose another name.")


def _holds(path: Location, source: str) -> bool:
    """Say whether any file that an input is read from is at or in `path`."""
    files = [file for file in map(located, files_behind(source)) if type(file) is type(path)]
    return any(is_same(place, path) for file in files for place in (file, *file.parents))


def is_same(first: Location, second: Location) -> bool:
    """Say whether two names are of one file, by whatever links."""
    if isinstance(first, Path) and isinstance(second, Path) and first.exists() and second.exists():
        return first.samefile(second)
    return first.resolve() == second.resolve()


def deliver(
    result: xr.Dataset,
    output: Location | None,
    picture: Location | None,
    **level: Any,
) -> str:
    """Compute a result, write it and its picture, and return what to print."""
    if output is not None:
        check_fits(for_format(result, output.suffix), output)
    result = compute(result)
    if output is not None:
        save_at(result, output)
    if picture is not None:
        save_plot(picture, result, **level)
    return "\n".join([summary(result, **level), *closing_lines(result, output, picture)])


def _figure_options() -> dict[str, Any]:
    return dict(click.get_current_context().meta.get(FIGURE, {}))


def save_plot(path: Location, result: xr.Dataset | xr.DataArray, **options: Any) -> None:
    """Write the picture of a result, without opening a window."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = plot(result, **options, **_figure_options())
    try:
        with replacing(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")
    finally:
        plt.close(figure)


def closing_lines(result: xr.Dataset | xr.DataArray, *paths: Location | None) -> list[str]:
    """Return the end of every summary: the seed, and the files written."""
    seed = [f"Seed: {result.attrs['seed']}"] if "seed" in result.attrs else []
    return seed + [f"Wrote {path}" for path in paths if path is not None]
