"""Which figures a result has, by their ``kind``. The first is the one that it gets unasked."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

from matplotlib.figure import Figure

from xsurrogate._analysis.common.metadata import PREDICTOR
from xsurrogate._analysis.validation.accumulator import CLASS
from xsurrogate._core.checks import check_choice
from xsurrogate._plot import (
    calibration,
    curves,
    diagnosis,
    draws,
    effects,
    fits,
    maps,
    pairwise,
    panel,
    products,
    rows,
    sample,
    scatter,
    series,
    spectrum,
)
from xsurrogate._plot.options import Options
from xsurrogate._report.association import OctaveTests, Tests
from xsurrogate._report.calibration import Rates
from xsurrogate._report.comparison import Scores
from xsurrogate._report.description import Description
from xsurrogate._report.diagnosis import Diagnosis
from xsurrogate._report.envelopes import Enveloped, Pairs
from xsurrogate._report.importance import Importances
from xsurrogate._report.slopes import Slopes
from xsurrogate._report.untested import DrawnSample, Eigenvectors, Spectrum

Figures: TypeAlias = dict[str, Callable[[Options], Figure]]
#: Intervals are easier to read in rows than on a map, up to this many.
_FEW = 30
_ONLY: dict[type, tuple[str, Any]] = {
    Rates: ("curves", calibration.draw),
    Pairs: ("matrix", pairwise.draw),
    DrawnSample: ("map", sample.draw),
    Spectrum: ("spectrum", spectrum.draw),
    Eigenvectors: ("map", panel.draw_eigenvectors),
}


def draw(about: Description, kind: str | None, options: Options) -> Figure:
    """Draw the figure of some kind, or else the usual one."""
    figures = _figures(about, options)
    check_choice("kind", kind, (*filter(None, figures), None))
    return figures[next(iter(figures)) if kind is None else kind](options)


def _figures(about: Description, options: Options) -> Figures:
    if type(about) in _ONLY:
        kind, function = _ONLY[type(about)]
        return {kind: partial(function, about)}
    if isinstance(about, Diagnosis):
        whole = {"diagnosis": partial(diagnosis.draw, about)}
        main = {"variogram": partial(diagnosis.draw_variograms, about)}
        return {**whole, **main} if options.ax is None else {**main, **whole}
    if isinstance(about, Enveloped):
        return {"curves": partial(curves.draw, about)}
    if isinstance(about, Scores):
        return _of_products(about, options)
    fitted: Figures = {}
    if isinstance(about, Importances) and effects.has_curves(about):
        fitted["curves"] = partial(effects.draw, about)
    if about.places or "along" in about.attrs or "zones" in about.attrs:
        figures = _of_places(about, options)
        return figures | fitted if about.places else fitted | figures
    in_rows: Figures = {"ranked": partial(rows.draw, about)}
    if fitted:
        return (
            fitted | in_rows if options.ax is None or about.estimate.size == 1 else in_rows | fitted
        )
    if isinstance(about, Tests):
        return _of_tests(about, options) | in_rows
    if isinstance(about, Slopes) and about.estimate.size == about.result.sizes.get(PREDICTOR, 1):
        figures = {}
        if about.estimate.size == 1 or options.has("maps"):
            figures[""] = partial(fits.draw, about)
        figures["test"] = in_rows["ranked"]
        figures["data"] = partial(fits.draw, about, needs_data=True)
        return figures | in_rows
    return in_rows


def _of_tests(about: Tests, options: Options) -> Figures:
    figures: Figures = {}
    if isinstance(about, OctaveTests):
        return {"scales": partial(curves.draw, about)}
    if octaves := about.octaves:
        figures["test"] = figures["scales"] = partial(curves.draw, octaves, answer=about.answer)
    elif about.estimate.size == 1:
        figures[""] = partial(draws.draw, about, with_data=options.ax is None)
        figures["test"] = partial(draws.draw, about)
    if about.estimate.size == 1:
        figures["data"] = partial(scatter.draw, about)
    return figures


def _of_places(about: Description, options: Options) -> Figures:
    figures: Figures = {}
    if maps.canvas_for(about) is not None:
        figures["map"] = partial(maps.draw, about)
        if "lag" in about.result:
            figures["lag"] = partial(maps.draw_lags, about)
        if isinstance(about, Tests) and (octaves := about.octaves):
            figures["scales"] = partial(maps.draw, octaves)
    elif about.noun == "windows":
        figures["curves"] = partial(curves.draw, about)
    figures["ranked"] = partial(rows.draw, about)
    if "placebo_curve" in about.result:
        figures["placebo"] = partial(calibration.draw_shams, about)
    if series.has_series(about):
        figures["series"] = partial(series.draw, about)
    size, usual = about.estimate.size, next(iter(figures))
    if not ("map" in figures and options.has("cmap", "vmin", "vmax", "outline")):
        has_room = size <= (series.MOST_PANELS if options.ax is None else 1)
        if "series" in figures and series.has_fit(about) and has_room:
            usual = "series"
        elif about.has_names and (about.has_bounds or "along" in about.attrs) and size <= _FEW:
            usual = "ranked"
    return {usual: figures[usual]} | figures


def _of_products(about: Scores, options: Options) -> Figures:
    if (metric := options.take("metric")) is not None:
        check_choice("metric", metric, about.metrics)
        about = about.of(metric)
    figures: Figures = {}
    if maps.canvas_for(about.main) is not None:
        figures["map"] = partial(products.draw_map, about)
    if differences := about.differences:
        figures["difference"] = partial(products.draw_rows, differences)
    if CLASS in about.result.dims and about.is_one and metric is None:
        figures["areas"] = partial(products.draw_areas, about)
    figures["scores"] = partial(products.draw_rows, about)
    if CLASS in about.result.dims:
        figures["confusion"] = partial(products.draw_confusion, about)
    if "scatter_reference" in about.result:
        figures["scatter"] = partial(products.draw_scatter, about)
    has_colours = options.has("cmap", "vmin", "vmax") and "map" not in figures and about.is_one
    usual = "confusion" if has_colours and "confusion" in figures else next(iter(figures))
    if (
        usual == "scores"
        and "scatter" in figures
        and about.is_one
        and not (about.has_bounds or metric)
    ):
        usual = "scatter"
    return {usual: figures[usual]} | figures
