"""What any result says of its grid, its dates, what was left out, and reasons for doubt."""

import json
from collections.abc import Iterator, Mapping
from math import ceil, hypot
from typing import TYPE_CHECKING, Any

import numpy as np

from xsurrogate._analysis.common.metadata import CAUTION, Caution
from xsurrogate._analysis.validation.rows import REPEATED
from xsurrogate._io.placing import source_grid
from xsurrogate._spatial.notes import UNDERSTOOD
from xsurrogate._spatial.space import Grid
from xsurrogate._spatial.stacks import ANY_OTHER

if TYPE_CHECKING:
    from xsurrogate._report.description import Description

#: A method that calls more of its shams significant loses much power to the placebo.
UNSOUND_RATE = 0.1
#: Each in full, and in a few words. The braces take where it applies.
_CAUTIONS = {
    Caution.ENLARGED_MAPS: (
        "The maps were enlarged from a coarser grid{}, so p can be far off. Test the originals.",
        "the maps were enlarged from a coarser grid, so p can be far off",
    ),
    Caution.UNSUITED_METHOD: (
        "This method is known to fail on maps like these{}, so p may be too small.",
        "the method is unreliable on such maps{}",
    ),
    Caution.UNRELIABLE_INTERVAL: (
        "Some intervals rest on very few points or clusters{}, and may miss too often.",
        "some intervals may be too short",
    ),
}


def package(attrs: Mapping[Any, Any]) -> str:
    """Return the package with the version that made a result."""
    return f"xsurrogate {attrs.get('xsurrogate_version', '')}".strip()


def facts(about: "Description") -> Iterator[tuple[str, str]]:
    """Yield the grid, the windows, the dates, the gaps, and how the inputs were read."""
    attrs, grid = about.attrs, source_grid(about.result)
    if grid is not None and not grid.transform.is_identity:
        system = f", in {_crs_name(grid.crs)}" if grid.crs else ""
        yield "Grid", f"{_cells(grid.shape)} of {_ground(grid, (1, 1))}{system}"
    if "resampling" in attrs:
        yield "Resampled", _resampling(attrs)
    if "window" in attrs:
        is_tiled = np.array_equal(attrs["window"], attrs["step"])
        steps = "" if is_tiled else f", one every {_cells(attrs['step'])}"
        yield "Windows", _window_size(about) + steps
    if "time_steps" in attrs:
        first, last = period(attrs)
        yield (
            "Time",
            f"{attrs['time_steps']:,} steps from {first} to {last}, {attrs['time_step']} apart",
        )
    if "cell_weights" in attrs:
        yield "Weights", str(attrs["cell_weights"])
    yield from (("Rows", text) for text in _rows(attrs))
    yield from (("Left out", text) for text in _left_out(about))
    yield from (("Inputs", line) for line in str(attrs.get(UNDERSTOOD, "")).splitlines())


def period(attrs: Mapping[Any, Any]) -> tuple[str, str]:
    """Return the first and the last time of a result along time."""
    first, last = (str(attrs[f"time_{end}"]).removesuffix(" 00:00:00") for end in ("first", "last"))
    return first, last


def sized_windows(about: "Description") -> str | None:
    """Return ``windows of 32×32 cells (960 m)``, if the estimates are those of one map of them."""
    is_one_map = about.noun == "windows" and about.layer_count == 1
    return f"windows of {_window_size(about)}" if is_one_map else None


def _window_size(about: "Description") -> str:
    grid, window = source_grid(about.result), about.attrs["window"]
    is_placed = grid is not None and not grid.transform.is_identity
    return _cells(window) + (f" ({_ground(grid, window)})" if grid and is_placed else "")


def _cells(shape: Any) -> str:
    return f"{'×'.join(f'{side:,}' for side in np.ravel(shape))} cells"


def _ground(grid: Grid, cells: Any) -> str:
    """Return the height and width of so many rows and columns, or just one if they are equal."""
    a, b, _, d, e, _ = grid.transform[:6]
    sides = np.array([hypot(b, e), hypot(a, d)]) * cells
    units = "°" if grid.geographic else f" {grid.units}".rstrip()
    if units == " m" and sides.min() >= 1000:
        sides, units = sides / 1000, " km"
    return "×".join(dict.fromkeys(f"{float(f'{side:.4g}'):,.10g}" for side in sides)) + units


def _crs_name(crs: Any) -> str:
    from pyproj import CRS

    name = CRS.from_wkt(crs.to_wkt()).name
    return "a CRS of its own" if name.lower() in ("unknown", "unnamed", "undefined") else name


def _resampling(attrs: Mapping[Any, Any]) -> str:
    how = str(attrs["resampling"])
    if how.startswith("{"):
        each = json.loads(how).items()
        how = ", ".join(one if name == ANY_OTHER else f"{one} for {name}" for name, one in each)
    return f"onto the {'coarsest' if 'onto' in attrs else 'first'} map's grid, by {how}"


def _rows(attrs: Mapping[Any, Any]) -> Iterator[str]:
    if "rows" in attrs:
        counts = json.loads(attrs["rows"])
        what = "readings" if "pooled_over" in attrs else "rows"
        fates = ", ".join(f"{count:,} {fate}" for fate, count in counts.items())
        yield f"Of {sum(counts.values()):,} {what}: {fates}."
        if REPEATED in counts:
            yield "Rows at one position count as one point, each with a share of its weight."


def _left_out(about: "Description") -> Iterator[str]:
    attrs, result = about.attrs, about.result
    if "n_cells" in attrs and "n_valid" in result and not {"rows", "pooled_over"} & {*attrs}:
        total, used = int(attrs["n_cells"]), result["n_valid"].values
        missing = dict.fromkeys(f"{total - int(count):,}" for count in (used.max(), used.min()))
        places = "points" if attrs.get("geometry") == "points" else "cells"
        why = "a value in some map" + " or a weight" * ("cell_weights" in attrs)
        if used.min() < total:
            yield f"{' to '.join(missing)} of {total:,} {places}, for want of {why}"
    if "status" in result and result["status"].size > 1:
        status = result["status"]
        noun = "tests of " * bool(about.places and status.ndim > len(about.places)) + about.noun
        for code, meaning in enumerate(about.reasons, 1):
            if count := int((status == code).sum()):
                yield f"{count:,} of {status.size:,} {noun}: {meaning}"


def caveats(about: "Description") -> Iterator[tuple[str, str]]:
    """Yield each reason for doubt that the result's variables record, in full and in short."""
    result = about.result

    def where(flags: Any) -> str:
        return f" in {int(flags.sum()):,} of the {about.noun}" if flags.size > 1 else ""

    if masked := about.masked:
        yield (
            f"{masked:,} of the {about.estimate.size:,} {about.noun} are masked, and not counted.",
            f"{masked:,} more were masked out",
        )
    for flag, texts in _CAUTIONS.items() if CAUTION in result else ():
        if flag is Caution.UNSUITED_METHOD and "placebo_rate" in result:
            continue
        if (flags := np.nan_to_num(result[CAUTION].values).astype(int) & flag > 0).any():
            yield texts[0].format(where(flags)), texts[1].format(where(flags))
    if "too_persistent" in result and (flags := result["too_persistent"].values > 0).any():
        yield (
            f"The persistence is too long for this record{where(flags)}, so p may be too small.",
            f"long persistence may make p too small{where(flags)}",
        )
    yield from _too_few_draws(about)


def _too_few_draws(about: "Description") -> Iterator[tuple[str, str]]:
    least, alpha = float(np.min(about.least_pvalue)), about.criterion.alpha
    if not least or "n" not in about.attrs or about.is_significant.any():
        return
    n = int(about.attrs["n"])
    ranked = about.values("uncalibrated_pvalue" if "placebo_rate" in about.result else "pvalue")
    if least > alpha:
        yield (
            f"With only {n:,} draws no p-value can be as small as {alpha:g}. Raise n.",
            f"with only {n:,} draws, nothing could have been significant",
        )
    elif about.criterion.by == "qvalue" and (ranked <= least * 1.000001).any():
        family = about.is_made.reshape(about.layer_count if about.places else 1, -1).sum(1).max()
        enough = f"n={ceil(least * (n + 1) * family / alpha):,}, or n='auto',"
        if about.sham_rate <= UNSOUND_RATE:
            yield (
                f"Some p-values are as small as {n:,} draws allow, and more draws may lower q. "
                f"With {'more' if 'placebo_rate' in about.result else enough} one test could "
                "stand out.",
                "more draws may find more",
            )
