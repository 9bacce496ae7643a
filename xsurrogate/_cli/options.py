"""The options that commands share, and their way from text to arguments."""

import re
from ast import literal_eval
from collections.abc import Callable, Collection
from dataclasses import MISSING, fields
from functools import partial, wraps
from pathlib import Path
from typing import Any

import click

from xsurrogate._analysis.association.pair_question import AUTO
from xsurrogate._analysis.common.methods import MethodLike
from xsurrogate._core.checks import check_choice
from xsurrogate._plot import KINDS
from xsurrogate._spatial.inputs import ROLES
from xsurrogate._spatial.remote import located
from xsurrogate._spatial.urls import is_remote
from xsurrogate._stats.pvalues import ALTERNATIVES
from xsurrogate._stats.statistics import STATISTICS
from xsurrogate.nulls import REGISTRY

RASTER_METHOD, TABLE_METHOD = "dtcwt_synth", "msr"

_WORDS = {"true": True, "false": False, "none": None}


class CellsType(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A number of cells a side, or rows and columns."""

    name = "N|ROWSxCOLUMNS"

    def convert(self, value: Any, param: Any, ctx: Any) -> int | tuple[int, int]:
        """Read ``32`` or ``32x48``."""
        match = re.fullmatch(r"(\d+)(?:[x×,](\d+))?", str(value).lower())
        if match is None:
            self.fail(f"{value!r} is no size in cells. Write 32, or 32x48.", param, ctx)
        return int(match[1]) if match[2] is None else (int(match[1]), int(match[2]))


class ExistingFile(click.Path):
    """A file that is read only after the work, and so is looked for before it."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        """Refuse a path or URL at which there is nothing."""
        try:
            if not (file := located(value)).exists():
                self.fail(f"{file} does not exist.", param, ctx)
        except (ValueError, OSError) as error:
            self.fail(str(error), param, ctx)
        return value


def method(names: Collection[str]) -> Callable[[Any], Any]:
    """Return ``--method``, with these choices, and ``--option``."""
    choice = click.option(
        "--method",
        type=click.Choice(list(names)),
        help=f"The null model. By default {RASTER_METHOD}, or {TABLE_METHOD} for a table."
        + " For large jobs take pyramid." * ("pyramid" in names),
    )
    options = click.option(
        "--option",
        "method_options",
        multiple=True,
        metavar="KEY=VALUE",
        help="An option of the null model, such as isotropic=true. Repeat it for more.",
    )
    return lambda command: choice(options(command))


def draws(default: int) -> Callable[[Any], Any]:
    """Return ``-n``."""
    return click.option("-n", type=int, default=default, help="The number of surrogates.")


class DrawsType(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    """A number of draws, or the word that leaves it to the test."""

    name = f"INTEGER|{AUTO}"

    def convert(self, value: Any, param: Any, ctx: Any) -> int | str:
        """Read ``999`` or ``auto``."""
        return AUTO if value == AUTO else int(click.INT.convert(value, param, ctx))


def band(flag: str, description: str) -> Callable[[Any], Any]:
    """Return an option that picks bands."""
    return click.option(flag, multiple=True, metavar="NUMBER|NAME", help=description)


def variable(flag: str, source: str, multiple: bool = False) -> Callable[[Any], Any]:
    """Return an option that picks a variable, or several predictors."""
    text = f"The netCDF or Zarr variable of {source}." + " Repeat it for more." * multiple
    return click.option(flag, metavar="NAME", multiple=multiple, help=text)


def output(*, required: bool) -> Callable[[Any], Any]:
    """Return ``--output``."""
    return click.option(
        "-o",
        "--output",
        type=click.Path(path_type=Path, readable=False),
        required=required,
        help="The file to write: netCDF (.nc), Zarr (.zarr), GeoTIFF (.tif), .csv for what is not "
        "a map, or GeoPackage (.gpkg) for zones, windows and points.",
    )


_picture = click.option(
    "--plot",
    type=click.Path(path_type=Path, readable=False),
    help="A picture to write: .png, .pdf, .svg or .jpg.",
)
#: The key in the context's ``meta`` of the options that go to `plot`.
FIGURE = "xsurrogate.figure"


def _for_figure(context: click.Context, parameter: click.Parameter, value: Any) -> None:
    if value:
        context.meta.setdefault(FIGURE, {})[parameter.name] = value


def plot(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command ``--plot``, and the options of its figure."""
    figure = partial(click.option, expose_value=False, callback=_for_figure)
    kind = figure(
        "--plot-kind", "kind", type=click.Choice(KINDS), help="Another figure than the usual one."
    )
    naive = figure("--naive", is_flag=True, help="Show the ordinary test in the figure too.")
    outline = figure(
        "--outline",
        type=ExistingFile(),
        metavar="FILE",
        help="Draw the polygons or lines of this vector file on the figure's map.",
    )
    return _picture(kind(naive(outline(command))))


seed = click.option(
    "--seed", type=click.IntRange(min=0), help="Repeats a run. By default one is drawn and printed."
)


_TEST_SETTINGS: dict[str, dict[str, Any]] = {
    "--min-valid": {
        "default": 0.5,
        "help": "The share of a window that must have values in both maps.",
    },
    "--statistic": {
        "type": click.Choice(list(STATISTICS)),
        "help": "By default pearson; icc if one map holds classes; chi2 if both do.",
    },
    "--alternative": {
        "type": click.Choice(ALTERNATIVES),
        "help": "By default two-sided for a statistic with a sign, and otherwise greater.",
    },
    "--randomize": {
        "type": click.Choice(["self", "other", "both", "each"]),
        "help": "Which map to replace by surrogates: the first, the second, both, or each in turn.",
    },
    "--by-scale": {"is_flag": True, "help": "Correlate within each octave of scale."},
    "--match-scales/--no-match-scales": {
        "default": None,
        "help": "Give each draw the maps' variance in every octave, instead of studentising.",
    },
    "--studentize/--no-studentize": {
        "default": None,
        "help": "Rank the statistic over its standard error. By default for dtcwt_synth, msr "
        "and pyramid.",
    },
    "--early-stop": {"is_flag": True, "help": "Stop drawing once a p-value cannot be small."},
}


def categorical(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command ``--categorical``, with the values of ``categorical=``."""

    @wraps(command)
    def run(*, categorical: tuple[str, ...], no_categorical: bool, **settings: Any) -> Any:
        # A raster is known by the name of its file, less any folder and suffix.
        names = [located(w).stem if is_remote(w) or Path(w).is_file() else w for w in categorical]
        return command(categorical=[*names, *["none"] * no_categorical] or None, **settings)

    which = click.option(
        "--categorical",
        multiple=True,
        metavar="WHICH",
        help=f"Which maps hold class codes: {', '.join(ROLES)}, or a map's name. Repeat it for "
        "more. By default, those with a palette or text.",
    )
    none = click.option(
        "--no-categorical", "--continuous", is_flag=True, help="The same as --categorical none."
    )
    return which(none(run))


class BareCategorical(click.Command):
    """A command whose maps are all of one kind, so that ``--categorical`` needs no value."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Take the option for ``--categorical both``, unless one of its words follows."""
        return super().parse_args(
            ctx,
            [
                "--categorical=both" if word == "--categorical" and following not in ROLES else word
                for word, following in zip(args, [*args[1:], ""], strict=False)
            ],
        )


def what_is_tested(command: Callable[..., Any]) -> Callable[..., Any]:
    """Give a command the options that say what is tested."""
    for flag, settings in reversed(_TEST_SETTINGS.items()):
        command = click.option(flag, **settings)(command)
    return categorical(command)


def configured(name: str, assignments: Collection[str]) -> MethodLike:
    """Return the method of that name, with its ``KEY=VALUE`` options set."""
    model: Any = REGISTRY.get(name)
    known = {} if model is None else {field.name: field for field in fields(model)}
    if assignments and not known:
        raise ValueError(f"{name} has no options. Drop --option.")
    options = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals:
            raise ValueError(f"--option takes KEY=VALUE, not {assignment!r}.")
        key = key.replace("-", "_")
        check_choice(f"option of {name}", key, known)
        options[key] = _value(text)
        # Any other word would pass for true.
        if isinstance(known[key].default, bool) and options[key] not in (True, False):
            raise ValueError(f"The option {key} is true or false, not {text!r}.")
    for key, field in known.items():
        if key not in options and field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"{name} needs --option {key}=VALUE.")
    return model(**options) if options else name


def _value(text: str) -> Any:
    try:
        return literal_eval(text)
    except (ValueError, SyntaxError):
        return _WORDS.get(text.lower(), text)
