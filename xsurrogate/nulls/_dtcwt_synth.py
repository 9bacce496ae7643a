"""Wavelet synthesis."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from xsurrogate._core.arrays import Array
from xsurrogate._core.checks import check_choice, check_class_count, check_count
from xsurrogate._core.field import Field
from xsurrogate._core.memory import require_memory
from xsurrogate._kernels.correlation import pearson
from xsurrogate._kernels.filterbank import BIORTS, QSHIFTS
from xsurrogate._kernels.latent import ClassAssignment, steer
from xsurrogate._kernels.ranking import RankMatcher, take_values
from xsurrogate._kernels.synthesis import Synthesiser
from xsurrogate._stats.level_warnings import if_smooth
from xsurrogate.nulls._base import NullModel, Sampler, require_ordered

_ITERATIONS = 25
_FEWER_ITERATIONS = 12


@dataclass(frozen=True)
class DTCWTSynth(NullModel):
    """Give white noise the map's energy at every scale and orientation.

    Keeps the mean, the gaps, and the energy of each subband of the dual-tree complex
    wavelet transform, and so the autocorrelation in six directions. Edges are mirrored,
    not wrapped. Gaps are filled by smooth interpolation while the energies are measured,
    and the energy that this loses is put back.

    Null hypothesis: the map is one outcome of a process with these energies,
    independent of the other map.

    Parameters
    ----------
    iterations : int, optional
        Rounds of energy matching: by default 25, or 12 accelerated ones where the sides
        are powers of two.
    isotropic : bool
        Match only the total energy of each scale. This is liberal on real maps.
    keep_values : bool, optional
        Give surrogates exactly the map's values, by steering continuous latent fields
        through 25 plain iterations. By default this is on for binary and nominal maps.
    biort, qshift : str
        The filters of the first and of the later levels, as named in `dtcwt.coeffs`.
    accelerate : bool
        False gives the paper's plain iteration.

    References
    ----------
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766, Methods 2.

    Examples
    --------
    >>> import xsurrogate as xs
    >>> field = xs.fractal_field(3, (32, 32), rng=0)
    >>> field.surrogate.dtcwt_synth(5, rng=0).shape
    (5, 32, 32)
    """

    iterations: int | None = None
    isotropic: bool = False
    keep_values: bool | None = None
    biort: str = "near_sym_b"
    qshift: str = "qshift_b"
    accelerate: bool = True

    name = "dtcwt_synth"
    supports = ("lattice",)
    cost = 100

    def __post_init__(self) -> None:
        if self.iterations is not None:
            check_count("iterations", self.iterations)
        check_choice("biort", self.biort, BIORTS)
        check_choice("qshift", self.qshift, QSHIFTS)

    @property
    def studentize(self) -> bool:
        """Tests studentise its draws."""
        return True

    def prepare(self, field: Field) -> Sampler:
        """Measure the map's subband energies."""
        synthesiser = Synthesiser(field.valid, self.biort, self.qshift, bool(self.isotropic))
        if not self.keeps_values(field.nominal or field.is_binary):
            require_ordered(field, f"{self.name} with keep_values=False")
            return _Continuous(self, field, synthesiser)
        kind = _LatentClasses if field.nominal and not field.is_binary else _Values
        return kind(field, synthesiser, self.iterations or _ITERATIONS)

    def keeps_values(self, nominal: bool) -> bool:
        """Follow `keep_values`."""
        return nominal if self.keep_values is None else bool(self.keep_values)

    def caution(self, x: Field, y: Field) -> str | None:
        """Warn for smooth maps whose directions are ignored."""
        if not self.isotropic:
            return None
        return if_smooth(x, y, "isotropic=True ignores direction", "Leave it off.")


class _Continuous(Sampler):
    def __init__(self, options: DTCWTSynth, field: Field, synthesiser: Synthesiser) -> None:
        self.field, self.synthesiser, self.accelerate = field, synthesiser, options.accelerate
        # The transform pads other sides than powers of two, which slows convergence.
        unpadded = all((side + side % 2).bit_count() == 1 for side in field.values.shape)
        usual = _FEWER_ITERATIONS if options.accelerate and unpadded else _ITERATIONS
        self.iterations = options.iterations or usual
        self.target = synthesiser.target(field.standardised())

    def draw(self, seeds: Array) -> Array:
        images = self.synthesiser.synthesise(self.target, seeds, self.iterations, self.accelerate)
        return self.field.destandardise(images)

    def correlator(self, other: Array) -> Callable[[Array], tuple[Array, Array]]:
        # Pearson's r needs neither the units nor the gaps put back.
        partner = self.field.scatter(other[None]).reshape(1, -1)

        def correlate(seeds: Array) -> tuple[Array, Array]:
            r, options = np.empty(len(seeds)), (self.iterations, self.accelerate)
            for batch, images in self.synthesiser.each_batch(self.target, seeds, *options):
                r[batch] = pearson(np.ascontiguousarray(images).reshape(len(images), -1), partner)
            return r, np.zeros(len(seeds), bool)

        return correlate


class _Latent(Sampler):
    """Steers one latent field for each of the maps in `measured`."""

    def __init__(
        self, field: Field, synthesiser: Synthesiser, iterations: int, measured: Iterable[Array]
    ) -> None:
        self.field, self.synthesiser, self.iterations = field, synthesiser, iterations
        self.valid = field.valid.ravel()
        self.targets = [synthesiser.target(values) for values in measured]

    def draw_data(self, seeds: Array) -> Array:
        raise NotImplementedError

    def draw(self, seeds: Array) -> Array:
        size = self.synthesiser.transform.batch
        data = [self.draw_data(seeds[i : i + size]) for i in range(0, len(seeds), size)]
        return self.field.scatter(np.concatenate(data))


class _Values(_Latent):
    def __init__(self, field: Field, synthesiser: Synthesiser, iterations: int) -> None:
        # Orient a binary map so that its first valid cell is high: draws then do not depend on the
        # codes.
        self.sign = -1 if field.is_binary and field.data[0] < field.data.max() else 1
        values = self.sign * field.standardised()
        self.sorted = np.sort(values[field.valid]).astype(np.float32)
        super().__init__(field, synthesiser, iterations, [values])

    def draw_data(self, seeds: Array) -> Array:
        def realise(latent: Array) -> Array:
            return take_values(latent[0], self.sorted, self.valid)[None]

        latent = steer(self.synthesiser, self.targets, seeds, self.iterations, realise)[0]
        return RankMatcher(self.field.data, seeds)(self.sign * self.field.gather(latent))


class _LatentClasses(_Latent):
    def __init__(self, field: Field, synthesiser: Synthesiser, iterations: int) -> None:
        codes, firsts, counts = np.unique(field.data, return_index=True, return_counts=True)
        check_class_count(len(codes))
        require_memory(
            24 * len(codes) * field.values.size * synthesiser.transform.batch,
            f"Synthesising {len(codes):,} classes on {field.values.size:,} cells",
            "Merge rare classes, test in windows, or randomise the other map.",
        )
        # Rarest first, then by first cell, so that the codes play no part.
        order = np.lexsort((firsts, counts))
        self.codes, self.counts = codes[order], counts[order]
        indicators = (np.where(field.valid, field.values == code, np.nan) for code in self.codes)
        super().__init__(field, synthesiser, iterations, indicators)

    def draw_data(self, seeds: Array) -> Array:
        assignment = ClassAssignment(self.counts, self.valid, len(seeds))
        latent = steer(
            self.synthesiser, self.targets, seeds, self.iterations, assignment.indicators
        )
        return self.codes[assignment.exact_classes(latent)]
