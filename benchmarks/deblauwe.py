"""The calibration curves of Deblauwe, Kennel and Couteron (2012), and some that go beyond them."""

from argparse import Namespace
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr
from PIL import Image

import xsurrogate as xs
from benchmarks.common import maps, options, report
from benchmarks.common.rates import ALPHA
from benchmarks.common.timing import one_thread

BETAS = [0.0, 1.5, 3.0, 4.5]
#: Fields at each size. Where they are fewer than two a pair, their surrogates are reused.
FIELDS_BY_SIZE = {8: 2000, 16: 2000, 64: 400, 128: 200}
LAND_COVER, TERRAIN = "landcover_zion_30m.tif", "srtm_zion_3s.tif"
EFFECTS = [0.0, 0.25, 0.5]


@dataclass(frozen=True)
class Study:
    """The experiments. Each returns curves, or None if it lacks its rasters."""

    seed: int
    quick: bool
    reference: Path

    def figure2(self):
        """Figure 2: fractal fields, by |r|"""
        fields = self._fields(BETAS, 2000)
        methods = ["permute", "torus_shift", "dutilleul", "dtcwt_synth"]
        curves = self._calibrate(fields, methods, 99, alternative="absolute")
        # IAAFT costs more than all the others together.
        slow = self._calibrate(fields[:, :200], "iaaft", 99, alternative="absolute")
        both = xr.concat([part.drop_vars(["first", "second"]) for part in (curves, slow)], "method")
        return both.sel({"method": [*methods[:3], "iaaft", methods[3]]})

    def figure3(self):
        """Figure 3: windows of real rasters, by |r|"""
        if not maps.has_real_maps(self.reference):
            return None
        isotropic = xs.nulls.DTCWTSynth(isotropic=True)
        methods = {"dutilleul": "dutilleul", "isotropic": isotropic, "dtcwt_synth": "dtcwt_synth"}
        curves = {
            label: self._calibrate(
                self._open(name), methods, 99, alternative="absolute", min_valid=1
            )
            for label, name in maps.RASTERS.items()
        }
        return _join(curves, "raster")

    def figure4(self):
        """Figure 4: fractal fields split at the median, by chi-square"""
        methods = ["permute", "torus_shift", "cerioli", "iaaft", "dtcwt_synth"]
        return self._calibrate(self._binary(BETAS, 0.5), methods, 79, statistic="chi2")

    def both(self):
        """Figure 4 at β 4.5, with both maps randomised as in the paper"""
        # All exponents are drawn, so that these are the very maps of Figure 4.
        smoothest = self._binary(BETAS, 0.5).isel(beta=[-1])
        methods = ["torus_shift", "dtcwt_synth"]
        return self._calibrate(smoothest, methods, 79, statistic="chi2", randomize="both")

    def presence(self):
        """Fractal fields with the highest 10% present, by chi-square"""
        methods = ["permute", "cerioli", "dtcwt_synth"]
        return self._calibrate(self._binary([3.0, 4.5], 0.1), methods, 79, statistic="chi2")

    def land_cover(self):
        """Windows of land cover, with effect 0 (false positives) and above (power)"""
        if not all((self.reference / "rasters" / name).exists() for name in (LAND_COVER, TERRAIN)):
            print(f"Land cover is left out: it needs {LAND_COVER} and {TERRAIN}.\n")
            return None
        cover, terrain = self._open(LAND_COVER), self._open(TERRAIN)
        cases = {
            "land cover": (cover, {}),
            "elevation, 30 m grid": (cover, {"other": terrain, "resampling": "bilinear"}),
            "elevation, 3″ grid": (terrain, {"other": cover, "resampling": "mode"}),
        }
        curves = {
            label: self._calibrate(da, ["permute", "dtcwt_synth"], 39, effect=EFFECTS, **second)
            for label, (da, second) in cases.items()
        }
        return _join(curves, "against")

    def cerioli(self):
        """Windows of the sample land cover, by the Cerioli-type test"""
        return self._calibrate(xs.open_raster(xs.sample_path("landcover.tif")), "cerioli", 1)

    def sizes(self):
        """Fractal fields of other sizes, by |r|"""
        sizes = {8: 16, 16: 16} if self.quick else FIELDS_BY_SIZE
        curves = {
            side: self._calibrate(
                self._fields(BETAS, count, side), "dtcwt_synth", 39, alternative="absolute"
            )
            for side, count in sizes.items()
        }
        return _join(curves, "size")

    def _fields(self, betas, count, side=maps.SIDE):
        if self.quick:
            betas, count = betas[1:2], 16
        return xs.fractal_field(betas, side, count, rng=self.seed)

    def _binary(self, betas, share):
        fields = self._fields(betas, 500)
        return fields > fields.quantile(1 - share, ["y", "x"]).drop_vars("quantile")

    def _open(self, name):
        return xs.open_raster(self.reference / "rasters" / name)

    def _calibrate(self, da, methods, n, **settings):
        pairs, n = (8, 39) if self.quick else (1000, n)
        # The paper ranks the statistic itself.
        return xs.calibrate(
            da, methods, pairs=pairs, n=n, studentize=False, rng=self.seed, **settings
        )


EXPERIMENTS = [
    "figure2",
    "figure3",
    "figure4",
    "both",
    "presence",
    "land_cover",
    "cerioli",
    "sizes",
]


def _join(curves: dict, dim: str) -> xr.Dataset:
    parts = [part.drop_vars(["first", "second"]) for part in curves.values()]
    joined = xr.concat(parts, dim, combine_attrs="drop_conflicts")
    return joined.assign_coords({dim: list(curves)})


def _rows(curves: xr.Dataset, dims: list):
    at_level = curves.sel(alpha=ALPHA)
    for index in np.ndindex(*(curves.sizes[dim] for dim in dims)):
        case = at_level.isel(dict(zip(dims, index, strict=True)))
        cells = [f"{rate:.1%}" for rate in case["rejection_rate"].values]
        yield [*(case[dim].item() for dim in dims), *cells]


def _curves(name: str, arguments: Namespace) -> xr.Dataset | None:
    saved = arguments.save and arguments.save / f"{name}.nc"
    if arguments.reuse and saved.exists():
        return xr.load_dataset(saved)
    with one_thread():
        curves = getattr(Study(arguments.seed, arguments.quick, arguments.reference), name)()
    if saved and curves is not None:
        curves.to_netcdf(saved)
    return curves


def _save_picture(curves: xr.Dataset, path: Path) -> None:
    xs.plot(curves).savefig(path, dpi=100)
    # A palette makes the file a third of the size.
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )


def main(argv=None) -> None:
    parser = options.parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=EXPERIMENTS)
    parser.add_argument("--save", type=Path, metavar="FOLDER", help="keep the curves as netCDF")
    parser.add_argument("--reuse", action="store_true", help="read the curves that --save holds")
    parser.add_argument("--pictures", type=Path, metavar="FOLDER", help="draw the three figures")
    arguments = parser.parse_args(argv)
    if arguments.reuse and not arguments.save:
        parser.error("--reuse needs --save")
    for folder in filter(None, (arguments.save, arguments.pictures)):
        folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        curves = _curves(name, arguments)
        if curves is None:
            continue
        report.print_heading(
            getattr(Study, name).__doc__,
            f"{getattr(Study, name).__doc__}; {int(curves.n_pairs.min()):,} pairs at {ALPHA:.0%}.",
        )
        dims = [dim for dim in curves.n_pairs.dims if dim != "method"]
        report.print_table([*dims, *curves["method"].values], _rows(curves, dims))
        if arguments.pictures and name.startswith("figure"):
            _save_picture(curves, arguments.pictures / f"deblauwe-{name}.png")


if __name__ == "__main__":
    main()
