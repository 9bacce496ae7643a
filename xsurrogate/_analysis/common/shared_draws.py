"""Letting several tests of one map use the same surrogates, drawn once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate.nulls import NullModel, Sampler

#: Draws past this many bytes a task are not kept, and each test draws them again.
_MOST_BYTES = 2**28


@dataclass
class _SharedDraws:
    side: int
    samplers: list[tuple[NullModel, Field, Sampler]] = field(default_factory=list)
    draws: dict[tuple[Sampler, bytes], tuple[Array, Array]] = field(default_factory=dict)
    size: int = 0


_STORE: ContextVar[_SharedDraws | None] = ContextVar("shared draws", default=None)


@contextmanager
def sharing_draws(side: int = 0) -> Iterator[None]:
    """Cache the surrogates of one side (0 or 1) across the tests that this thread runs."""
    token = _STORE.set(_SharedDraws(side))
    try:
        yield
    finally:
        _STORE.reset(token)


def shared_sampler(null: NullModel, one: Field, side: int) -> Sampler:
    """Prepare a map, unless an earlier test prepared the same values with the same gaps."""
    if (store := _STORE.get()) is None or store.side != side:
        return null.prepare(one)
    for model, earlier, sampler in store.samplers:
        alike = model is null and (earlier.nominal, earlier.box) == (one.nominal, one.box)
        if alike and np.array_equal(earlier.values, one.values, equal_nan=True):
            return sampler
    store.samplers.append((null, one, sampler := _CachedSampler(null.prepare(one))))
    return sampler


class _CachedSampler(Sampler):
    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler

    def draw_flagged(self, seeds: Array) -> tuple[Array, Array]:
        store, key = _STORE.get() or _SharedDraws(0), (self, seeds.tobytes())
        if key not in store.draws:
            drawn = self.sampler.draw_flagged(seeds)
            if store.size + drawn[0].nbytes > _MOST_BYTES:
                return drawn
            store.draws[key], store.size = drawn, store.size + drawn[0].nbytes
        maps, flags = store.draws[key]
        return maps.copy(), flags

    def correlator(self, other: Array) -> Callable[[Array], Any] | None:
        return self.sampler.correlator(other)
