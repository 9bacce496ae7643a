"""The cells of one zone: a few patches, and the smallest frame that holds them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from math import prod
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd

from xsurrogate._core.arrays import Array
from xsurrogate._core.margins import (
    Box,
    bounding_box,
    box_cells,
    box_shape,
    nested,
    overlap,
    relative,
    whole_box,
)
from xsurrogate._spatial.align import on_cells
from xsurrogate._spatial.globe import circles_globe, seam
from xsurrogate._spatial.inputs import Input, parse_like
from xsurrogate._spatial.sampling import at_points, is_scattered
from xsurrogate._spatial.space import Grid, Space
from xsurrogate._spatial.values import is_text

MOST_ZONES = 100_000


class Patch(Protocol):
    """Some of the cells in a box of the map."""

    @property
    def box(self) -> Box: ...

    def inside(self) -> Array:
        """Return which cells of the box they are."""

    def within(self, box: Box) -> "Patch":
        """Return those that lie in a part of the box."""


@dataclass(frozen=True)
class Rectangle:
    """A patch of every cell in its box."""

    box: Box

    def inside(self) -> Array:
        return np.ones(box_shape(self.box), bool)

    def within(self, box: Box) -> "Rectangle":
        return Rectangle(box)


@dataclass(frozen=True)
class Cells:
    """A patch that is kept as one bit a cell."""

    box: Box
    bits: bytes

    @classmethod
    def of(cls, box: Box, inside: Array) -> "Cells":
        return cls(box, np.packbits(inside).tobytes())

    def inside(self) -> Array:
        shape = box_shape(self.box)
        flags = np.unpackbits(np.frombuffer(self.bits, np.uint8), count=np.prod(shape))
        return flags.reshape(shape).view(bool)

    def within(self, box: Box) -> "Cells":
        # Only the rows that are wanted are unpacked.
        (rows, *columns), (_, *widths) = relative(box, self.box), box_shape(self.box)
        start, stop = rows.start * prod(widths), rows.stop * prod(widths)
        flags = np.unpackbits(np.frombuffer(self.bits, np.uint8)[start // 8 : -(-stop // 8)])
        return Cells.of(box, flags[start % 8 :][: stop - start].reshape(-1, *widths)[:, *columns])


@dataclass(frozen=True)
class Region:
    """The patches of a zone. Round the globe, its frame may run on past the last column."""

    patches: tuple[Patch, ...]
    frame: Box
    #: The number of cells along the map's last axis.
    width: int

    @classmethod
    def of(cls, patches: Sequence[Patch], space: Space) -> "Region":
        width = space.shape[-1]
        if not patches or space.kind == "points":
            stops = space.shape if patches else (0,) * len(space.shape)
            return cls(tuple(patches), tuple(slice(0, stop) for stop in stops), width)
        sides = list(zip(*(patch.box for patch in patches), strict=True))
        frame = [slice(min(s.start for s in side), max(s.stop for s in side)) for side in sides]
        if circles_globe(space):
            frame[-1] = _shortest_way_round(sides[-1], frame[-1], width)
        return cls(tuple(patches), tuple(frame), width)

    @classmethod
    def whole(cls, space: Space) -> "Region":
        """Return every cell. A map that circles the globe is opened at 180°."""
        *rows, columns = whole_box(space.shape)
        width = columns.stop
        start = seam(cast(Grid, space), np.ones((1, width))) if circles_globe(space) else 0
        spans = [span for span in (slice(start, width), slice(0, start)) if span.stop]
        patches = tuple(Rectangle((*rows, span)) for span in spans)
        return cls(patches, (*rows, slice(start, start + width)), width)

    def part(self, box: Box) -> "Region":
        """Return the region of the cells in a box of the frame."""
        patches = []
        for patch in self.patches:
            place = self.place(patch.box)
            if box_cells(shared := overlap(place, box)):
                patches.append(patch.within(nested(patch.box, relative(shared, place))))
        return Region(tuple(patches), nested(self.frame, box), self.width)

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of the frame."""
        return box_shape(self.frame)

    @property
    def box(self) -> Box:
        """The frame, moved along its parallels if need be, so that it lies within the map."""
        if self.frame[-1].stop <= self.width:
            return self.frame
        return (*self.frame[:-1], slice(0, self.shape[-1]))

    def place(self, box: Box) -> Box:
        """Return where a box of the map lies in the frame."""
        starts = [side.start - outer.start for side, outer in zip(box, self.frame, strict=True)]
        starts[-1] %= self.width
        return tuple(slice(at, at + n) for at, n in zip(starts, box_shape(box), strict=True))

    def inside(self) -> Array:
        """Return which cells of the frame belong to the zone."""
        inside = np.zeros(self.shape, bool)
        for patch in self.patches:
            inside[self.place(patch.box)] |= patch.inside()
        return inside


def _shortest_way_round(spans: Sequence[slice], direct: slice, width: int) -> slice:
    """Return the columns that hold all spans, leaving out the widest gap between them."""
    best, reached = direct, direct.start
    for span in sorted(spans, key=lambda span: span.start):
        if reached + width - span.start < best.stop - best.start:
            best = slice(span.start, reached + width)
        reached = max(reached, span.stop)
    return best


def labelled_regions(
    labels: Any, like: Input, resample: bool
) -> tuple[pd.Index, Mapping[float, Any], list[Region]]:
    """Return the distinct labels of a map in order, any names of its codes, and their cells."""
    one = parse_like(labels, like.space, nominal=True)
    if isinstance(one.space, Grid) and is_scattered(like):
        one = at_points(one, like)
    one = on_cells(one, like, "mode" if resample else None)
    if one.numbers.size != np.prod(like.space.shape):
        raise ValueError(
            f"zones= takes one map of labels, not a stack of sizes {dict(labels.sizes)}. Select "
            "one, or give polygons, which may overlap."
        )
    data = one.numbers.squeeze(like.space.stack_dims(one.numbers)).data
    patches: dict[int, list[Patch]] = {}
    for tile in _tiles(data):
        stored = np.asarray(data[tile])
        for label, patch in _patches(stored, one.decoder.valid(stored), tile):
            patches.setdefault(label, []).append(patch)
        check_zone_count(len(patches))
    found = sorted(patches)
    names = [one.class_names[code] for code in found] if is_text(labels) else found
    regions = [Region.of(patches[label], like.space) for label in found]
    legend = {} if labels.dtype == bool or is_text(labels) else one.class_names
    return pd.Index(names, dtype=bool if labels.dtype == bool else None), legend, regions


def check_zone_count(count: int) -> None:
    """Refuse more zones than can be scheduled."""
    if count > MOST_ZONES:
        raise ValueError(
            f"There are more than {MOST_ZONES:,} zones. Merge some, or test in windows."
        )


def _tiles(data: Any) -> Iterator[Box]:
    """Yield the box of each chunk, so that a lazy map is never held whole."""
    chunks = getattr(data, "chunks", None) or [(size,) for size in data.shape]
    edges = (pairwise(accumulate(sizes, initial=0)) for sizes in chunks)
    return product(*([slice(*ends) for ends in along] for along in edges))


def _patches(stored: Array, valid: Array, tile: Box) -> Iterator[tuple[int, Patch]]:
    """Yield a patch for each label and each run of columns in which it occurs."""
    from scipy.ndimage import find_objects

    numbers, labels = pd.factorize(stored[valid])
    if labels.dtype.kind == "f" and (labels % 1).any():
        raise ValueError(
            "zones= takes a map of labels, and this one holds fractions. Give whole numbers or "
            "text, with NaN outside every zone."
        )
    check_zone_count(len(labels))
    codes = np.zeros(stored.shape, np.int32)
    codes[valid] = numbers + 1
    for code, box in enumerate(find_objects(codes), 1):
        inside = codes[box] == code
        used = inside.reshape(-1, inside.shape[-1]).any(axis=0)
        edges = np.flatnonzero(np.diff(used, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            run = (*(slice(0, size) for size in inside.shape[:-1]), slice(start, stop))
            part = nested(run, bounding_box(inside[run]))
            yield int(labels[code - 1]), Cells.of(nested(tile, nested(box, part)), inside[part])
