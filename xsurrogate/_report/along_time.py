"""What trends, tests and regressions along time all say: of the field, its clusters and lags."""

from collections.abc import Iterable, Iterator

import numpy as np

from xsurrogate._analysis.common.metadata import FIELD_SIZE
from xsurrogate._report import wording
from xsurrogate._report.description import Description

_MOST_LAYERS = 12


def _field(about: Description) -> str:
    pvalue, least = about.result["field_pvalue"].item(), 1 / (int(about.attrs["n"]) + 1)
    return wording.format_pvalue(pvalue, "p", about.criterion.alpha, least)


def _has_field(about: Description) -> bool:
    """Say whether the field was tested, and is still whole."""
    if (field := about.result.get("field_pvalue")) is None:
        return False
    count = about.estimate.size // about.layer_count
    return about.is_made.sum() > 1 and field.attrs.get(FIELD_SIZE, count) == count


def with_field(about: Description, findings: Iterable[str]) -> Iterator[str]:
    """Yield each finding with the test of the whole field, if there is one, and then without."""
    for finding in findings:
        if _has_field(about) and about.layer_count == 1:
            yield f"{finding}, with {_field(about)} for the whole field"
        yield finding


def facts(about: Description) -> Iterator[tuple[str, str]]:
    """Yield the tests of the field and its clusters, and what was done about seasons and lags."""
    attrs = about.attrs
    for label, one in about.layers(_MOST_LAYERS) if _has_field(about) else ():
        found = _field(one)
        if "cluster" in one.result:
            inside = one.values("cluster")[one.values("cluster_pvalue") <= one.criterion.alpha]
            clusters = wording.counted(len(np.unique(inside)), "significant clusters")
            found += f"; {clusters}" + f", with {inside.size:,} {about.noun}" * bool(inside.size)
        yield "Field", f"{label}: {found}" if label else found
    if "season" in attrs:
        yield "Seasons", f"removed, by {attrs['season']}"
    if "errors_by" in attrs:
        yield "Errors", f"their persistence is judged from the means of each {attrs['errors_by']}"
    if "lags" in attrs:
        lags = ", ".join(map(str, sorted(np.ravel(attrs["lags"]))))
        best = about.values("lag")[about.is_significant]
        usual = f"; where significant, the median is {np.median(best):g}" if best.size else ""
        yield "Lags", f"the best of {lags} steps, and p allows for that choice{usual}"
