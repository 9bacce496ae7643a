"""The association of every pair of variables of a table."""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from itertools import combinations
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import options_of, result_attrs
from xsurrogate._analysis.common.methods import MethodLike, resolve_groups, resolve_null
from xsurrogate._analysis.pairwise.partners import NO_TEST_ASKED, PartnerPlan
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import MAX_CLASSES, MAX_DRAWS, check_choice, check_count, quoted
from xsurrogate._core.field import Field
from xsurrogate._core.memory import require_memory, require_room_for_map
from xsurrogate._core.seeds import Seed, resolve_seed
from xsurrogate._engine.tasks import announce, run_tasks
from xsurrogate._engine.warning_log import WarningLog
from xsurrogate._spatial.inputs import Input, parse, parse_values
from xsurrogate._spatial.labels import following_cf
from xsurrogate._spatial.space import Dims, Space
from xsurrogate._stats.method import Status
from xsurrogate._stats.statistics import choose_statistic
from xsurrogate.nulls import MSR, DTCWTSynth, NullModel, Permute, TorusShift

_PAIR = ("first", "second")
#: A task holds no more than about this many statistics, or values of partners.
_TASK_VALUES = 2**23
_LONG_NAMES = {
    "statistic": "Pearson's r, chi-square or intra-class correlation",
    "kind": "which statistic it is",
    "method": "null model of the test",
    "pvalue": "p-value: two-sided for Pearson's r, and otherwise of the upper tail",
    "pvalue_two_sided": "two-sided p-value",
    "pvalue_greater": "p-value of the upper tail",
    "pvalue_less": "p-value of the lower tail",
    "n_distinct": "distinct values among the draws",
    "null_mean": "mean of the null distribution",
    "null_std": "standard deviation of the null distribution",
    "envelope_lower": "2.5% point of the null distribution",
    "envelope_upper": "97.5% point of the null distribution",
    "n_valid": "cells with a value in both variables",
    "n_draws": "usable draws",
    "status": "whether the test was made, or why not",
}


def associations(
    ds: xr.Dataset,
    method: MethodLike = None,
    *,
    n: int = 999,
    studentize: bool | None = None,
    keep_null: bool = False,
    dims: Dims = None,
    rng: Seed = None,
) -> xr.Dataset:
    """Measure and test the association of every pair of variables.

    Two quantities get Pearson's r, two nominal variables chi-square, and one of each the
    intra-class correlation. Each pair uses the cells where both have a value. Surrogates
    replace the quantities of a mixed pair, and otherwise the earlier variable.

    Parameters
    ----------
    ds : xarray.Dataset
        Variables on the same points, transect or lattice. Text, booleans and CF flags
        are nominal. Variables without dimensions are left out.
    method : str or null model, optional
        By default, torus shifts if there are coordinates ``grid_x`` and ``grid_y``;
        ``"dtcwt_synth"`` on a lattice; and otherwise ``"msr"``, or, since that cannot draw
        classes, ``"permute"`` for two nominal variables. Torus shifts stay within each
        grid that a coordinate ``grid`` names.
    n : int
        The number of draws. With 0, only the statistics are computed.
    studentize : bool, optional
        Rank r and the intra-class correlation over their standard errors, as `association_test`
        does, and like it by default for ``"dtcwt_synth"`` and ``"msr"``. Each pair then needs
        draws of its own. False is faster, but liberal on variables that share a gradient.
    keep_null : bool
        Keep every draw's statistic, as ``null_distribution``.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    xarray.Dataset
        Symmetric tables over ``first`` and ``second``: ``statistic``, its ``kind``, and the
        ``method`` that tested it; ``pvalue``, two-sided for r and otherwise of the upper
        tail; ``pvalue_two_sided``, ``pvalue_greater`` and ``pvalue_less``; ``n_distinct``,
        ``null_mean``, ``null_std``, ``envelope_lower`` and ``envelope_upper`` (95%) of the
        draws; ``n_valid``, ``n_draws`` and ``status``. The diagonal is not tested, and the
        p-values are not adjusted for their number.

    Notes
    -----
    The null hypothesis for each pair is that its two variables are independent. The p-values
    hold as far as the null model keeps each variable's autocorrelation. Torus shifts assume that
    it reaches only a short way across the grid, and permutation that there is none.

    References
    ----------
    Hardy (2009), Torocor 1.0 user's manual.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> plots = xs.read_torocor(xs.sample_path("example-torocor.txt"))
    >>> pairs = plots.surrogate.associations(n=99, rng=0)
    >>> pairs.pvalue.dims
    ('first', 'second')
    """
    check_count("n", n, minimum=0, maximum=MAX_DRAWS)
    check_choice("studentize", studentize, (True, False, None))
    names, first = _variables(ds, dims)
    space = first.space
    require_room_for_map(prod(space.shape), "Select a smaller area, or coarsen the maps.")
    require_memory(
        len(names) ** 2 * (300 + 16 * n * bool(keep_null))
        + 16 * len(names) * prod(space.shape)
        + 100 * n,
        f"Comparing {len(names):,} variables with n={n:,}",
        "Select fewer variables, lower n, or set keep_null=False.",
    )
    nulls = _null_models(method, ds, space)
    inputs = [first, *(parse_values(ds[name]) for name in names[1:])]
    fields = [_field(one, space) for one in inputs]
    plan = PartnerPlan(
        geometry=space.geometry(),
        nominal=tuple(field.nominal for field in fields),
        precision=tuple(field.precision for field in fields),
        nulls=nulls,
        groups=resolve_groups(nulls[0], first),
        n=int(n),
        studentize=nulls[0].studentize if studentize is None else studentize,
        keep_null=bool(keep_null and n),
        seed=resolve_seed(rng),
    )
    if n and sum(plan.nominal) > 1 and not nulls[1].keeps_values(True):
        raise ValueError(
            f"{nulls[1].name} with these options cannot draw classes, which a test of two nominal "
            "variables needs. Leave method= out, choose another, or keep one nominal variable."
        )
    WarningLog().warn(
        x.decoder.sentinel_warning(f.data) for x, f in zip(inputs, fields, strict=True)
    )
    records = _run(plan, np.stack([field.values for field in fields]))
    WarningLog().warn(_null_warnings(plan, names, fields, records["status"] == Status.TESTED))
    return _to_dataset(plan, names, records)


def _variables(ds: xr.Dataset, dims: Dims) -> tuple[list[Hashable], Input]:
    if not isinstance(ds, xr.Dataset):
        raise ValueError(
            f"associations compares the variables of a Dataset, but got a {type(ds).__name__}. "
            "Use xr.Dataset({'a': a, 'b': b}), or da.to_dataset('band') for a stack."
        )
    names = [name for name, da in ds.data_vars.items() if da.ndim]
    if len(names) < 2:
        raise ValueError(f"associations needs at least two variables, and there are {len(names)}.")
    first = parse(ds[names[0]], dims)
    space = first.space
    for name in names:
        sizes = ds.variables[name].sizes
        if {*space.dims} - {*sizes} or prod(sizes.values()) != prod(space.shape):
            raise ValueError(
                f"{name!r} has the sizes {dict(sizes)}, but every variable must be one map over "
                f"{quoted(space.dims)}. Select one layer, or drop the variable."
            )
    return names, first


def _field(one: Input, space: Space) -> Field:
    stored = one.numbers.variable.transpose(..., *space.dims).values.reshape(space.shape)
    field = one.decoder.field(stored, space.geometry())
    if not (field.nominal and field.data.size):
        return field
    field = field.coded()
    if field.data.max() >= MAX_CLASSES:
        raise ValueError(
            f"{one.array.name!r} has {field.data.max() + 1:,.0f} classes; the limit is "
            f"{MAX_CLASSES:,}. Drop it if it holds names, or convert it if it holds numbers."
        )
    return field


def _null_models(method: MethodLike, ds: xr.Dataset, space: Space) -> tuple[NullModel, NullModel]:
    """Return the model that draws quantities, and the one that draws classes."""
    if method is None and {"grid_x", "grid_y"} <= {*ds.coords}:
        method = TorusShift()
    elif method is None and space.kind == "lattice":
        method = DTCWTSynth()
    elif method is None:
        return MSR(), Permute()
    null = resolve_null(method, space)
    return null, null


def _run(plan: PartnerPlan, values: Array) -> Array:
    """Return the symmetric table of records."""
    size = max(_TASK_VALUES // max(plan.n, values[0].size), 1)
    blocks = [
        (index, np.array(partners[start : start + size]))
        for index, partners in enumerate(map(plan.partners, range(len(values))))
        for start in range(0, len(partners), size)
    ]
    announce(plan.seconds(values[0].size))
    parts = run_tasks(PartnerPlan.test, (plan, values), blocks)
    records = np.full((len(values),) * 2, plan.blank)
    for (index, partners), part in zip(blocks, parts, strict=True):
        records[index, partners] = records[partners, index] = part
    return records


def _null_warnings(
    plan: PartnerPlan, names: list[Hashable], fields: list[Field], tested: Array
) -> Iterator[str]:
    """Yield each of the null models' warnings once, with the pairs that it concerns."""
    concerned = defaultdict(list)
    for i, j in combinations(range(len(fields)), 2):
        null = plan.nulls[plan.nominal[i] and plan.nominal[j]]
        if tested[i, j] and (message := null.caution(fields[i], fields[j])):
            concerned[message].append((i, j))
    for message, pairs in concerned.items():
        listed = "; ".join(f"{names[i]!r} with {names[j]!r}" for i, j in pairs[:3])
        more = f"; and {len(pairs) - 3:,} more" if len(pairs) > 3 else ""
        yield f"For {listed}{more}: {message}"


def _to_dataset(plan: PartnerPlan, names: list[Hashable], records: Array) -> xr.Dataset:
    nominal = np.array(plan.nominal, int)
    nominals = nominal[:, None] + nominal
    kinds = [choose_statistic(None, count > 0, count > 1).name for count in range(3)]
    methods = np.array([plan.nulls[count > 1].name for count in range(3)], object)[nominals]
    tested = records["status"] == Status.TESTED
    labels = {"kind": np.array(kinds, object)[nominals], "method": np.where(tested, methods, "")}
    variables: dict[str, Any] = {
        name: (_PAIR, labels[name] if name in labels else records[name].copy(), {"long_name": text})
        for name, text in _LONG_NAMES.items()
    }
    if flag := plan.nulls[0].flag:
        attrs = {"long_name": f"draws for which {flag[1]}"}
        variables[f"n_{flag[0]}"] = (_PAIR, records["n_flagged"].copy(), attrs)
    if plan.keep_null:
        draws = np.moveaxis(records["null_distribution"], -1, 0).copy()
        attrs = {"long_name": "statistic of each draw"}
        variables["null_distribution"] = (("surrogate", *_PAIR), draws, attrs)
    result = xr.Dataset(variables, dict.fromkeys(_PAIR, np.array([*map(str, names)], object)))
    result["status"].attrs |= {
        "flag_values": np.array([*Status, NO_TEST_ASKED], np.uint8),
        "flag_meanings": " ".join([*(status.name.lower() for status in Status), "no_test_asked"]),
    }
    used = {null.name: null for null in plan.nulls if (labels["method"] == null.name).any()}
    result.attrs = result_attrs(
        "associations",
        plan.seed if plan.n else None,
        method=", ".join(used) or None,
        method_options=options_of(next(iter(used.values()))) if used else None,
        n=plan.n,
        studentize=plan.studentize or None,
    )
    return following_cf(result)
