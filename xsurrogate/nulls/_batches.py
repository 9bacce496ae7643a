"""Drawing surrogates in batches of bounded size."""

from collections.abc import Iterator

from xsurrogate._core.arrays import Array
from xsurrogate._core.field import Field
from xsurrogate.nulls import Sampler

#: A batch of float64 maps this size stays in cache.
_BATCH_CELLS = 2**16


def batches(seeds: Array, cells: int, batch_cells: int = _BATCH_CELLS) -> Iterator[Array]:
    """Split seeds so that a batch of maps has a bounded size, however many are drawn."""
    size = max(batch_cells // cells, 1)
    if cells <= batch_cells // 4:
        # Small maps are synthesised sixteen at a time.
        size = min(max(size // 16, 1) * 16, 4096)
    return (seeds[start : start + size] for start in range(0, len(seeds), size))


def draw_checked(sampler: Sampler, seeds: Array, field: Field) -> tuple[Array, Array]:
    """Return surrogates and their flags, refusing a model that returns another shape."""
    maps, flags = sampler.draw_flagged(seeds)
    if maps.shape != (len(seeds), *field.values.shape):
        raise ValueError(
            f"draw(seeds) must return one map a seed, of shape "
            f"{(len(seeds), *field.values.shape)} here, but it returned {maps.shape}."
        )
    return maps, flags
