"""Counting the classes of a map."""

import numpy as np
import pandas as pd

from xsurrogate._core.checks import MAX_CLASSES
from xsurrogate._kernels.tallies import small_counts
from xsurrogate._spatial.inputs import Input
from xsurrogate._spatial.stored import describe


def count_classes(one: Input, remedy: str) -> "pd.Series[int]":
    """Return the number of cells with each code, reading a lazy map a chunk at a time."""
    data, counts = one.numbers.data, pd.Series([], pd.Index([], float), int)
    for block in [data] if one.numbers.chunks is None else data.blocks.ravel():
        stored = np.asarray(block).ravel()
        if stored.dtype.kind in "bu" and stored.itemsize <= 2 and stored.dtype.isnative:
            found = pd.Series(small_counts(stored.view(f"u{stored.itemsize}")))
        else:
            found = pd.Series(
                stored.astype(stored.dtype.newbyteorder("="), copy=False)
            ).value_counts()
        codes = found.index.to_numpy(float)
        kept = one.decoder.valid(codes) & (found.to_numpy() > 0)
        counts = counts.add(pd.Series(found.to_numpy()[kept], codes[kept]), fill_value=0)
        if len(counts) > MAX_CLASSES or (codes[kept] % 1).any():
            raise ValueError(
                f"{describe(one.array)} holds fractions or over {MAX_CLASSES:,} different values, "
                f"which are no classes. {remedy}"
            )
    return counts.sort_index().astype(int)
