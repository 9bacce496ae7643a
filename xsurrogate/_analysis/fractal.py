"""Random maps of known smoothness, for checking a test."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xsurrogate._analysis.common.metadata import result_attrs
from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_count
from xsurrogate._core.memory import require_memory
from xsurrogate._core.seeds import Seed, Stream, resolve_seed

#: A field is cut from one this many times as long, so that its edges do not match.
_OVERSIZE = 4


def fractal_field(
    beta: float | Sequence[float],
    shape: int | Sequence[int] = (32, 32),
    n: int | None = None,
    *,
    anisotropy: float = 1.0,
    angle: float = 0.0,
    rng: Seed = None,
) -> xr.DataArray:
    """Draw Gaussian fields whose power falls with frequency as f to the power −β.

    Each is made at four times the size and cropped, so it is not periodic.

    Parameters
    ----------
    beta : float or list of float
        0 is white noise, and 3 is about as smooth as terrain. A list adds a dimension
        ``beta``.
    shape : int or (int, int)
        Rows and columns.
    n : int, optional
        The number of independent fields, along a dimension ``sample``.
    anisotropy : float
        How many times longer features are along `angle` than across it.
    angle : float
        The direction of stretching, in degrees from the x axis towards the y axis.
    rng : int or numpy.random.Generator, optional
        The seed. The first fields are the same whatever `n` is.

    Returns
    -------
    xarray.DataArray
        With dimensions (y, x), or (sample, y, x). Each field has mean 0 and variance 1.

    Notes
    -----
    The fields are Gaussian and equally rough everywhere, which real maps seldom are. A method
    that does well on them should still be checked on your own raster, with `calibrate`.

    References
    ----------
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> fields = xs.fractal_field(3, (32, 48), n=10, rng=0)
    >>> dict(fields.sizes)
    {'sample': 10, 'y': 32, 'x': 48}
    """
    sides = tuple(np.ravel(shape).tolist() * (2 if np.ndim(shape) == 0 else 1))
    if len(sides) != 2:
        raise ValueError(f"shape is (rows, columns), not {shape!r}.")
    for side in sides:
        check_count("each side of shape", side)
    check_count("the number of cells", sides[0] * sides[1], minimum=2)
    count = 1 if n is None else n
    check_count("n", count)
    betas = np.ravel(beta).astype(float)
    if not (np.isfinite([*betas, anisotropy, angle]).all() and anisotropy > 0):
        raise ValueError("beta and angle must be finite numbers, and anisotropy a positive one.")
    require_memory(
        sides[0] * sides[1] * (8 * count * len(betas) + 32 * _OVERSIZE**2),
        f"Drawing {count * len(betas):,} fields of {sides[0]:,}×{sides[1]:,} cells",
        "Lower n or the shape.",
    )
    seed = resolve_seed(rng)
    fields = np.empty((len(betas), count, *sides))
    for layer, exponent in enumerate(betas):
        amplitudes = _amplitudes(sides, exponent, anisotropy, angle)
        # The window number keeps these seeds apart from those of a test with the same rng.
        for i, own_seed in enumerate(Stream(seed, layer, window=2**40).seeds(0, count)):
            fields[layer, i] = _draw(amplitudes, sides, np.random.default_rng(own_seed))
    coords = {"beta": betas, "sample": np.arange(count)}
    coords |= {"y": np.arange(sides[0]), "x": np.arange(sides[1])}
    da = xr.DataArray(fields, coords, tuple(coords), "fractal")
    unasked = [dim for dim, asked in (("beta", np.ndim(beta)), ("sample", n)) if not asked]
    attrs = result_attrs("fractal", seed, beta=beta, anisotropy=anisotropy, angle=angle)
    return da.squeeze(unasked, drop=True).assign_attrs(attrs)


def _amplitudes(sides: tuple[int, ...], beta: float, anisotropy: float, angle: float) -> Array:
    down = np.fft.fftfreq(_OVERSIZE * sides[0])[:, None]
    across = np.fft.rfftfreq(_OVERSIZE * sides[1])
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    frequency = np.hypot(anisotropy * (cos * across + sin * down), cos * down - sin * across)
    frequency[0, 0] = frequency.max()
    power = -beta / 2 * np.log(frequency)
    amplitudes = np.exp(power - power.max())
    amplitudes[0, 0] = 0
    # The inverse transform drops the imaginary half of these two columns.
    amplitudes[:, [0, -1]] *= np.sqrt(2)
    return amplitudes


def _draw(amplitudes: Array, sides: tuple[int, ...], generator: np.random.Generator) -> Array:
    noise = generator.standard_normal((*amplitudes.shape, 2)).view(complex)[..., 0]
    rows = np.fft.ifft(noise * amplitudes, axis=0)[: sides[0]]
    field = np.fft.irfft(rows, axis=1)[:, : sides[1]]
    return (field - field.mean()) / field.std()
