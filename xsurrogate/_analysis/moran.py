"""Moran's I, eigenvector maps and spectrum: what `msr` is built on, for users to see."""

from typing import Any

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._analysis.common.single import single_map
from xsurrogate._core.checks import check_count
from xsurrogate._core.field import Field
from xsurrogate._engine.blas import one_blas_thread
from xsurrogate._kernels.eigenmaps import Basis
from xsurrogate._spatial.inputs import parse
from xsurrogate._spatial.labels import following_cf, restated
from xsurrogate._spatial.space import Dims, locate
from xsurrogate.nulls._base import require_ordered
from xsurrogate.nulls._moran_basis import basis_of, check_weights, weights_of


def morans_i(da: xr.DataArray, weights: Any = "distance", *, dims: Dims = None) -> xr.DataArray:
    """Return Moran's I of a map, or of each map of a stack.

    Parameters
    ----------
    da : xarray.DataArray
    weights : str, matrix or libpysal graph
        As for `msr`. The default includes each cell's weight with itself; ``"queen"`` and
        ``"gabriel"`` give the textbook index.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.

    Returns
    -------
    xarray.DataArray
        Over the dimensions that are not spatial.

    Notes
    -----
    The index describes a map and is no test; `correlogram` has one. It assumes one mean for the
    whole map, so a gradient counts as autocorrelation. Its size depends on the weights.

    References
    ----------
    Wagner and Dray (2015), Methods in Ecology and Evolution 6: 1169.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> field = xs.fractal_field(3, (32, 32), rng=0)
    >>> float(xs.morans_i(field, weights="queen")) > 0.8
    True
    """
    check_weights(weights)
    space = locate(da, dims)
    template = da.isel(dict.fromkeys(space.dims, 0), drop=True)
    values = np.empty(template.shape)
    for index in np.ndindex(template.shape):
        field = single_map(parse(da.isel(dict(zip(template.dims, index, strict=True))), dims))
        require_ordered(field, "Moran's I")
        values[index] = weights_of(field, weights).morans_i(field.data)
    return xr.DataArray(values, template.coords, template.dims, "morans_i").assign_coords(
        restated(template)
    )


def moran_eigenvectors(
    da: xr.DataArray,
    weights: Any = "distance",
    *,
    k: int | None = None,
    exact: bool | None = None,
    dims: Dims = None,
) -> xr.DataArray:
    """Return the Moran eigenvector maps of a map's valid cells, smoothest first.

    Parameters
    ----------
    da : xarray.DataArray
        One map. Only its positions and gaps matter.
    weights : str, matrix or libpysal graph
        As for `msr`.
    k : int, optional
        Return only the first `k`. There are n − 1, or 128 for a raster of more than
        2,500 valid cells.
    exact : bool, optional
        As for `msr`.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.

    Returns
    -------
    xarray.DataArray
        Orthonormal maps of mean zero along ``eigenvector``, with their Moran's I as the
        coordinate ``eigenvalue``.

    Notes
    -----
    The weights are made symmetric first. Where eigenvalues are tied, as on a complete square
    raster, the eigenvectors are one of many equally good choices.

    References
    ----------
    Wagner and Dray (2015), Methods in Ecology and Evolution 6: 1169.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> sites.ndvi.surrogate.moran_eigenvectors(k=3).shape
    (3, 200)
    """
    if k is not None:
        check_count("k", k)
    one = parse(da, dims)
    field = single_map(one, must_vary=False)
    template = one.numbers.squeeze(one.space.stack_dims(da))
    basis = _basis(field, weights, exact)
    coords = {**template.coords, **restated(template), **_coords(basis, k)}
    maps = field.uncrop(field.scatter(basis.vectors[:k].astype(float)))
    attrs = _attrs("eigenvectors", weights, basis)
    dims = ("eigenvector", *template.dims)
    return following_cf(xr.DataArray(maps, coords, dims, "moran_eigenvector", attrs))


def moran_spectrum(
    da: xr.DataArray, weights: Any = "distance", *, exact: bool | None = None, dims: Dims = None
) -> xr.Dataset:
    """Return how a map's variance is spread over its Moran eigenvector maps.

    Parameters
    ----------
    da : xarray.DataArray
        One map.
    weights : str, matrix or libpysal graph
        As for `msr`.
    exact : bool, optional
        As for `msr`.
    dims : str or (str, str), optional
        The spatial dimensions, where their names do not tell.

    Returns
    -------
    xarray.Dataset
        The map's ``correlation`` with each ``eigenvector`` and its square, ``power``; and the
        map's ``morans_i``. With the complete basis, power sums to 1, and power times the
        coordinate ``eigenvalue`` to Moran's I.

    Notes
    -----
    The spectrum depends on the weights, so compare only spectra that share them.

    References
    ----------
    Wagner and Dray (2015), Methods in Ecology and Evolution 6: 1169.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> sites = xs.read_points(xs.sample_path("sites.csv"))
    >>> spectrum = sites.ndvi.surrogate.moran_spectrum()
    >>> round(float(spectrum.power.sum()), 3)
    1.0
    """
    field = single_map(parse(da, dims))
    require_ordered(field, "The Moran spectrum")
    basis = _basis(field, weights, exact)
    correlation = basis.project(field.standardised()[field.valid][None])[0] / len(field.data) ** 0.5
    variables = {
        "correlation": ("eigenvector", correlation, {"long_name": "correlation with the map"}),
        "power": ("eigenvector", correlation**2, {"long_name": "share of the map's variance"}),
        "morans_i": (
            (),
            weights_of(field, weights).morans_i(field.data),
            {"long_name": "Moran's I"},
        ),
    }
    attrs = _attrs("spectrum", weights, basis, source=None if da.name is None else str(da.name))
    return following_cf(xr.Dataset(variables, _coords(basis), attrs))


def _basis(field: Field, weights: Any, exact: bool | None) -> Basis:
    check_weights(weights)
    with one_blas_thread():
        return basis_of(field, weights, exact)


def _coords(basis: Basis, k: int | None = None) -> dict[Any, Any]:
    values = basis.morans_i[:k].copy()
    return {
        "eigenvector": np.arange(1, len(values) + 1),
        "eigenvalue": ("eigenvector", values, {"long_name": "Moran's I of the eigenvector"}),
    }


def _attrs(kind: str, weights: Any, basis: Basis, **more: Any) -> dict[str, Any]:
    name = weights if isinstance(weights, str) else type(weights).__name__
    return result_attrs(kind, weights=name, approximate=not basis.is_complete, **more)
