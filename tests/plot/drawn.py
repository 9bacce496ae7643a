"""What a figure shows, read back from its artists."""

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.text import Text


def words(figure):
    texts = (text.get_text() for text in figure.findobj(Text) if text.get_visible())
    return " ".join(" | ".join(texts).split())


def panels(figure):
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


def images(figure):
    return [ax.images[0].get_array().filled(np.nan) for ax in figure.axes if ax.images]


def dots(ax, label=None):
    """Return the (x, y) of the markers of one label, or of all that carry no colour scale."""
    found = [
        one.get_offsets()
        for one in ax.collections
        if isinstance(one, PathCollection)
        and one.get_array() is None
        and label in (None, one.get_label())
    ]
    return np.ma.concatenate([np.empty((0, 2)), *found]).filled(np.nan)


def bars(ax, label):
    """Return the two ends of each line whose label starts so, as (line, end, x or y)."""
    found = [one for one in ax.collections if isinstance(one, LineCollection)]
    return np.array(
        [s for one in found if one.get_label().startswith(label) for s in one.get_segments()]
    )


def by_row(xy):
    return xy[np.argsort(xy[:, 1]), 0]
