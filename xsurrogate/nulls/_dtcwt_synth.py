"""Wavelet synthesis."""

from dataclasses import dataclass

from xsurrogate._kernels.arrays import Array
from xsurrogate._kernels.checks import check_choice, check_count
from xsurrogate._kernels.field import Field
from xsurrogate._kernels.filterbank import BIORTS, QSHIFTS
from xsurrogate._kernels.synthesis import Synthesiser
from xsurrogate.nulls._base import NullModel, Sampler


@dataclass(frozen=True)
class DTCWTSynth(NullModel):
    """Give white noise the map's energy at every scale and orientation.

    Keeps the mean, the gaps, and the energy of each subband of the dual-tree complex
    wavelet transform, and so the autocorrelation in six directions. Edges are mirrored,
    not wrapped. Gaps are filled harmonically, and each coefficient counts by the valid
    share of the cells under it.

    Null hypothesis: the map is one outcome of a process with these energies,
    independent of the other map.

    Parameters
    ----------
    iterations : int, optional
        Rounds of energy matching: by default 12 accelerated ones, or 25 plain ones.
    isotropic : bool
        Match only the total energy of each scale. This is liberal on real maps.
    keep_values : bool, optional
        Give surrogates exactly the map's values. By default this is on for binary and
        nominal maps.
    biort, qshift : str
        The filters of the first and of the later levels, as named in `dtcwt.coeffs`.
    accelerate : bool
        False gives the paper's plain iteration.

    References
    ----------
    Deblauwe, Kennel and Couteron (2012), PLoS ONE 7(11): e48766, Methods 2.
    """

    iterations: int | None = None
    isotropic: bool = False
    keep_values: bool | None = None
    biort: str = "near_sym_b"
    qshift: str = "qshift_b"
    accelerate: bool = True

    name = "dtcwt_synth"
    supports = ("lattice",)
    cost = 200

    def __post_init__(self) -> None:
        if self.iterations is not None:
            check_count("iterations", self.iterations)
        check_choice("biort", self.biort, BIORTS)
        check_choice("qshift", self.qshift, QSHIFTS)

    def prepare(self, field: Field) -> Sampler:
        """Measure the map's subband energies."""
        synthesiser = Synthesiser(field.valid, self.biort, self.qshift, bool(self.isotropic))
        return _Continuous(self, field, synthesiser)


class _Continuous(Sampler):
    def __init__(self, options: DTCWTSynth, field: Field, synthesiser: Synthesiser) -> None:
        self.field, self.synthesiser, self.accelerate = field, synthesiser, options.accelerate
        self.iterations = options.iterations or (12 if options.accelerate else 25)
        self.target = synthesiser.target(field.standardised())

    def draw(self, seeds: Array) -> Array:
        images = self.synthesiser.synthesise(self.target, seeds, self.iterations, self.accelerate)
        data = self.field.gather(images).astype(float)
        mean, std = self.field.moments
        data *= std
        data += mean - data.mean(axis=1, keepdims=True)
        return self.field.scatter(data)
