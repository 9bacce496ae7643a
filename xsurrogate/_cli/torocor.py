"""``xsurrogate torocor``."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xsurrogate._analysis import torocor
from xsurrogate._analysis.pairwise.table import associations
from xsurrogate._cli import files, options
from xsurrogate._cli.reporting import reported
from xsurrogate._core.checks import MAX_DRAWS, check_choice, check_count
from xsurrogate._core.seeds import resolve_seed
from xsurrogate._io.atomic import replacing
from xsurrogate._io.delimited import read_lines, write_rows
from xsurrogate._io.torocor import read_torocor
from xsurrogate._io.writing import check_writable
from xsurrogate._report import torocor as report
from xsurrogate._report.torocor_correlograms import correlograms
from xsurrogate._spatial.remote import Location, address, located
from xsurrogate._spatial.urls import public_name
from xsurrogate.nulls import REGISTRY

_SUFFIXES = (".txt", ".tsv", ".tab", ".out")
_FILE = click.Path(path_type=Path, readable=False)
_METHODS = [name for name, model in REGISTRY.items() if "points" in model.supports]
#: The options that mean something for one analysis only.
_BELONGING = {
    "autocorrelation": ("pairs_by", "pairs", "state", "slope_range", "torus"),
    "associations": ("method", "option", "plot"),
    "local-means": ("newvar",),
}


@click.command("torocor")
@click.argument("source", metavar="INPUT")
@click.option(
    "-o", "--output", type=_FILE, required=True, help="The report to write: .txt or .tsv."
)
@click.option("--append", is_flag=True, help="Add to the report instead of replacing it.")
@click.option("--autocorrelation", is_flag=True, help="Analysis 1: each variable's correlogram.")
@click.option("--associations", "related", is_flag=True, help="Analysis 2: all pairs of variables.")
@click.option(
    "--local-means", "radius", type=float, metavar="RADIUS", help="Analysis 3: means within RADIUS."
)
@click.option("-n", type=int, default=999, help="The number of randomisations; 0 for no tests.")
@click.option("--details", is_flag=True, help="Describe each test's null distribution.")
@click.option("--pairs-by", metavar="VARIABLE", help="1: select pairs by a qualitative variable.")
@click.option(
    "--pairs", type=click.Choice(["same", "different"]), help="1: pairs in the same state, or not."
)
@click.option("--state", multiple=True, help="1: pairs within this state; twice, between the two.")
@click.option(
    "--slope-range", type=float, nargs=2, metavar="MIN MAX", help="1: distances for the slopes."
)
@click.option("--torus", is_flag=True, help="1: test by torus shifts as well as by permutation.")
@click.option(
    "--method",
    type=click.Choice(_METHODS),
    help="2: the null model; permute is complete randomisation. By default torus_shift if there "
    "are grids, and otherwise msr.",
)
@click.option("--option", multiple=True, metavar="KEY=VALUE", help="2: an option of --method.")
@click.option("--plot", type=_FILE, help="2: a picture to write: .png, .pdf, .svg or .jpg.")
@click.option("--newvar", type=_FILE, help="3: write the local means to this file too.")
@click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if in doubt.")
@click.option("--encoding", metavar="NAME", help="The code page of INPUT, such as cp1250.")
@options.seed
@reported
def command(
    source: str,
    output: Location,
    append: bool,
    autocorrelation: bool,
    related: bool,
    radius: float | None,
    n: int,
    details: bool,
    seed: int | None,
    **given: Any,
) -> str:
    """Run Torocor's analyses on one of its data files.

    Without a choice of analysis, the first two are run.
    """
    everything = not (autocorrelation or related or radius is not None)
    autocorrelation, related = autocorrelation or everything, related or everything
    _check_options(given, (autocorrelation, related, radius is not None), n, details)
    newvar, plot = given["newvar"], given["plot"]
    _check_outputs(source, output, newvar, plot)
    method = given["method"] and options.configured(given["method"], given["option"])
    earlier = "\r\n".join(read_lines(address(output))) if append and output.exists() else ""
    ds = read_torocor(source, decimal=given["decimal"], encoding=given["encoding"])
    seed = resolve_seed(seed)

    sections: list[Iterable[report.Row]] = [
        report.description(ds, public_name(source), seed if n else None)
    ]
    # The quickest analysis goes first, so that a bad radius costs no waiting.
    means = (
        []
        if radius is None
        else [*report.local_means(torocor.local_means(ds, radius).assign_attrs(ds.attrs), radius)]
    )
    if autocorrelation and ("bins" in ds.attrs or not everything):
        sections.append(_autocorrelation(ds, n, details, seed, given))
    if related and (len(ds) > 1 or plot or not everything):
        result = associations(ds, method, n=n, studentize=False, rng=seed)
        sections.append(report.associations(result, details))
    if means:
        sections.append([[], ["LOCAL MEANS"], *means])

    with ExitStack() as drafts:
        rows = (row for section in sections for row in section)
        _write(drafts.enter_context(replacing(output)), rows, earlier)
        if newvar is not None:
            _write(drafts.enter_context(replacing(newvar)), means)
        if plot is not None:
            files.save_plot(plot, result)
    record = xr.Dataset(attrs={"seed": seed} if n and (autocorrelation or related) else {})
    read = f"Read {ds.sizes['point']:,} samples and {len(ds):,} variables."
    return "\n".join([read, *files.closing_lines(record, output, newvar, plot)])


def _check_options(given: dict[str, Any], chosen: tuple[bool, ...], n: int, details: bool) -> None:
    check_count("n", n, minimum=0, maximum=MAX_DRAWS)
    for (analysis, names), runs in zip(_BELONGING.items(), chosen, strict=True):
        for name in names:
            if given[name] and not runs:
                raise ValueError(f"--{name.replace('_', '-')} needs --{analysis}. Add it.")
    if not n and (details or given["torus"]):
        raise ValueError("--details and --torus are about tests, and -n 0 makes none. Raise -n.")
    if given["option"] and not given["method"]:
        raise ValueError("--option needs --method, to say whose option it is.")
    selections = bool(given["pairs"]) + bool(given["state"])
    if selections != bool(given["pairs_by"]) or len(given["state"]) > 2:
        raise ValueError(
            "To select pairs, give --pairs-by VARIABLE with one of --pairs same, --pairs "
            "different, --state A, or --state A --state B."
        )


def _check_outputs(
    source: str, output: Location, newvar: Location | None, plot: Location | None
) -> None:
    files.check_outputs([source], None, plot)
    data = located(source)
    for path in filter(None, (output, newvar)):
        check_writable(path, _SUFFIXES)
        if files.is_same(path, data):
            raise ValueError(f"Writing {path} would replace an input. Choose another name.")
    if newvar is not None and files.is_same(newvar, output):
        raise ValueError("--newvar names the report itself. Choose another name.")


def _autocorrelation(
    ds: xr.Dataset, n: int, details: bool, seed: int, given: dict[str, Any]
) -> list[report.Row]:
    if "bins" not in ds.attrs:
        raise ValueError("The file's third line has no distance intervals. Add some.")
    if given["torus"] and "grid" not in ds.coords:
        raise ValueError("--torus needs grids, and the file has none. Drop it.")
    pairs = None
    if name := (given["pairs_by"] or "").removeprefix("$"):
        check_choice("qualitative variable", name, torocor.names(ds, qualitative=True))
        pairs = (ds[name], given["pairs"] or list(given["state"]))
    found = torocor.correlograms(
        ds, ds.attrs["bins"], pairs, given["slope_range"], given["torus"], n, seed
    )
    return list(correlograms(found, n, details))


def _write(temporary: Path, rows: Iterable[report.Row], earlier: str = "") -> None:
    write_rows(temporary, rows, "\t")
    if earlier:
        parts = [earlier.rstrip("\r\n"), temporary.read_bytes().decode("utf-8-sig")]
        temporary.write_bytes("\r\n\r\n".join(parts).encode("utf-8-sig"))
