"""A quick measure of autocorrelation, for deciding whether to warn."""

import numpy as np

from xsurrogate._kernels.field import Field
from xsurrogate._kernels.geometry import Lattice


def neighbour_correlation(field: Field) -> float:
    """Return the correlation between neighbours, or 0 if chance could explain it.

    Neighbours are adjacent cells, or each point and its nearest. For a nominal map it
    is the excess share of neighbours in the same class.
    """
    values = field.values if field.nominal else field.standardised()
    if isinstance(field.geometry, Lattice):
        image = np.atleast_2d(values)
        here = np.concatenate([image[1:].ravel(), image[:, 1:].ravel()])
        beside = np.concatenate([image[:-1].ravel(), image[:, :-1].ravel()])
    else:
        from scipy.spatial import KDTree

        position = field.geometry.points(field.valid).cartesian()
        here = values[field.valid]
        nearest = KDTree(position).query(position, 2)[1]
        # Among duplicate points, a point need not be listed as its own nearest.
        beside = here[np.where(nearest[:, 1] == np.arange(len(here)), *nearest.T)]
    both = ~np.isnan(here + beside)
    here, beside = here[both], beside[both]
    if not len(here):
        return 0.0
    if field.nominal:
        shares = np.unique(field.data, return_counts=True)[1] / len(field.data)
        correlation = 1 - np.mean(here != beside) / (1 - shares @ shares)
    else:
        correlation = 1 - np.mean((here - beside) ** 2) / 2
    return float(correlation) if correlation > 3 / np.sqrt(len(here)) else 0.0
