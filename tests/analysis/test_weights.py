import warnings

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from click.testing import CliRunner
from pyproj import Geod, Proj
from scipy.stats import rankdata

import xsurrogate as xs
from xsurrogate._cli.association import command
from xsurrogate._kernels.pyramid import Pyramid

QUICK = {"n": 19, "rng": 0}


@pytest.fixture
def maps():
    """Three global maps, and uneven weights."""
    coords = {"lat": np.arange(82.5, -90, -15), "lon": np.arange(-172.5, 180, 15)}
    fields = xs.fractal_field(1.5, (12, 24), 4, rng=1).values
    x, y, z, w = (xr.DataArray(field, coords, ("lat", "lon")) for field in fields)
    return x, y, z, np.exp(w / w.std())


def cosine(da):
    return np.cos(np.radians(da.lat))


@pytest.mark.parametrize("method", ["dtcwt_synth", "cosine_flip", "msr", "torus_shift"])
def test_statistic_is_xarrays(maps, method):
    x, y, z, w = maps
    x, y = x.where(z < z.quantile(0.9).item()), y.where(z > z.quantile(0.05).item())
    result = x.surrogate.test(y, method, cell_weights=w, **QUICK)
    assert result.statistic.item() == pytest.approx(xr.corr(x, y, weights=w).item())


def test_area_is_the_cosine_of_latitude_in_either_order(maps):
    x, y, *_ = maps
    area = x.surrogate.test(y, cell_weights="area", **QUICK)
    assert area.attrs["cell_weights"] == "area"
    assert "given" not in area.attrs
    assert area.statistic.item() == pytest.approx(xr.corr(x, y, weights=cosine(x)).item())
    xr.testing.assert_allclose(x.chunk(lat=5).surrogate.test(y, cell_weights="area", **QUICK), area)
    rising = x.lat + 100
    backwards = x.surrogate.test(y, cell_weights=rising[::-1], **QUICK)
    assert backwards.statistic.item() == pytest.approx(xr.corr(x, y, weights=rising).item())


def test_projected_areas_are_geodesic_ones():
    axis = np.arange(16) * 1e5
    fields = xs.fractal_field(1, 16, 2, rng=0).values
    coords = {"y": 8e6 + 4 * axis, "x": axis}
    x, y = (xr.DataArray(f, coords, ("y", "x")).rio.write_crs(3857) for f in fields)
    corners = np.array([[-1, 1, 1, -1], [-1, -1, 1, 1]]) * 500.0
    rings = (Proj(3857)(corners[0], corners[1] + north, inverse=True) for north in coords["y"])
    areas = x.y.copy(data=[Geod(ellps="WGS84").polygon_area_perimeter(*r)[0] for r in rings])
    found = x.surrogate.test(y, cell_weights="area", **QUICK).statistic.item()
    assert found == pytest.approx(xr.corr(x, y, weights=areas).item(), abs=1e-6)
    with pytest.warns(xs.SurrogateWarning, match="twofold"):
        x.surrogate.test(y, **QUICK)


@pytest.mark.filterwarnings("ignore:The cells differ")
@pytest.mark.parametrize("options", [{}, {"by_scale": True}, {"given": "trend"}])
def test_even_weights_change_nothing_and_zero_leaves_out(maps, options):
    x, y, z, _ = maps
    kept = z < z.quantile(0.8).item()
    xr.testing.assert_allclose(
        x.surrogate.test(y, cell_weights=3.0 * kept, **options, **QUICK),
        x.where(kept).surrogate.test(y, **options, **QUICK),
    )


def test_whole_weights_repeat_cells_in_the_pyramid():
    rng, position = np.random.default_rng(0), np.argwhere(np.ones((8, 8)))
    (x, y), counts = rng.normal(size=(2, 1, 64)), rng.integers(1, 6, 64)
    levels, again = [(position // 4) @ [2, 1], np.zeros(64, int)], np.repeat(range(64), counts)
    repeated = Pyramid.of(position[again], [level[again] for level in levels])
    np.testing.assert_allclose(
        Pyramid.of(position, levels, 1.0 * counts).terms(x, y),
        repeated.terms(x[:, again], y[:, again]),
    )


@pytest.mark.parametrize("method", ["dtcwt_synth", "cosine_flip"])
def test_given_is_weighted_least_squares(maps, method):
    x, y, z, w = maps
    xy, xz, yz = (xr.corr(a, b, weights=w).item() for a, b in ((x, y), (x, z), (y, z)))
    found = x.surrogate.test(y, method, given=z, cell_weights=w, **QUICK).statistic.item()
    assert found == pytest.approx((xy - xz * yz) / np.sqrt((1 - xz**2) * (1 - yz**2)))


def test_spearman_weights_the_ranks(maps):
    x, y, _, w = maps
    ranks = (da.copy(data=rankdata(da).reshape(da.shape)) for da in (x, y))
    found = x.surrogate.test(y, statistic="spearman", cell_weights=w, **QUICK).statistic.item()
    assert found == pytest.approx(xr.corr(*ranks, weights=w).item())


def test_windows_of_a_stack_have_their_own_weights(maps):
    x, y, z, w = maps
    stack = xr.concat([x, z], "time")
    result = stack.surrogate.test(y, "cosine_flip", window=12, cell_weights=w, **QUICK)
    expected = xr.corr(z[:, 12:], y[:, 12:], weights=w[:, 12:]).item()
    assert result.statistic[1, 0, 1].item() == pytest.approx(expected)


def test_zones_have_their_own_weights(maps):
    x, y, _, w = maps
    zones = xr.ones_like(x, int) + (x.lat > 0)
    result = x.surrogate.test(y, zones=zones, cell_weights=w, **QUICK)
    expected = [xr.corr(x.where(zones == zone), y, weights=w) for zone in (1, 2)]
    np.testing.assert_allclose(result.statistic, expected)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda w: w - 1, {}, "negative"),
        (lambda w: w.where(w > 1), {}, "missing"),
        (lambda w: w.where(w < w.max(), 1e12), {}, "A few cells"),
        (lambda w: w.values, {}, "DataArray"),
        (lambda w: w[1:, 0], {}, "differ along 'lat'"),
        (lambda w: w, {"method": "prewhiten"}, "draws none"),
        (lambda w: w, {"method": "dutilleul"}, "draws none"),
        (lambda w: w, {"statistic": "kendall"}, "weights a correlation"),
    ],
)
def test_refusals(maps, change, options, message):
    x, y, _, w = maps
    with pytest.raises(ValueError, match=message):
        x.surrogate.test(y, cell_weights=change(w), **options, **QUICK)


def test_weights_may_be_missing_where_a_map_is(maps):
    x, y, _, w = maps
    result = x.surrogate.test(y.where(w > 0.5), cell_weights=w.where(w > 0.5), **QUICK)
    assert result.n_valid == (w > 0.5).sum()


def test_only_whole_maps_of_uneven_valid_cells_warn(maps):
    x, y, *_ = maps
    with pytest.warns(xs.SurrogateWarning, match="twofold"):
        x.surrogate.test(y, **QUICK)
    with warnings.catch_warnings(action="error", category=xs.SurrogateWarning):
        x.where(abs(x.lat) < 60).surrogate.test(y, **QUICK)
        x.surrogate.test(y, window=12, n=199, rng=0)


@pytest.mark.parametrize("gap", [slice(0), slice(5, 8)])
def test_the_seam_changes_nothing(maps, gap):
    x, y, *_ = maps
    x[:, gap] = np.nan
    east, other = (da.assign_coords(lon=da.lon % 360).sortby("lon") for da in (x, y))
    xr.testing.assert_allclose(
        east.surrogate.test(other, cell_weights="area", **QUICK),
        x.surrogate.test(y, cell_weights="area", **QUICK),
    )


@pytest.mark.filterwarnings("ignore:The cells differ")
def test_the_seam_changes_no_slope(maps):
    east = [da.assign_coords(lon=da.lon % 360).sortby("lon") for da in maps[:2]]
    xr.testing.assert_allclose(xs.regress(*east, **QUICK), xs.regress(*maps[:2], **QUICK))


@pytest.mark.filterwarnings("ignore:The cells differ")
def test_plain_scoring_takes_a_complete_globe_as_it_is_stored(maps):
    east = [da.assign_coords(lon=da.lon + 180) for da in maps[:2]]
    moved, stored = (xs.association_test(*p, studentize=False, **QUICK) for p in (east, maps[:2]))
    np.testing.assert_array_equal(moved.null_distribution, stored.null_distribution)


def test_a_checkpoint_refuses_other_weights(maps, tmp_path):
    x, y, _, w = maps
    for _ in range(2):
        x.surrogate.test(y, cell_weights=w, checkpoint=tmp_path, **QUICK)
    with pytest.raises(ValueError, match="cell weights"):
        x.surrogate.test(y, cell_weights=w**2, checkpoint=tmp_path, **QUICK)


@pytest.mark.parametrize(("shape", "count"), [((12, 12), 16), ((72, 72), None)])
def test_calibrate_takes_weights(shape, count):
    da = xs.fractal_field(2, shape, count, rng=0)
    kept, options = da.x.copy(data=np.arange(shape[1]) % 12 < 9), {"window": 12, "pairs": 8}
    mask = np.tile(kept[:12], (12, 1))
    xr.testing.assert_allclose(
        xs.calibrate(da, cell_weights=1.0 * kept, **options, **QUICK).pvalue,
        xs.calibrate(da, mask=mask, **options, **QUICK).pvalue,
    )


def test_command_line(maps, tmp_path):
    x, y, _, w = maps
    paths = [str(tmp_path / name) for name in ("x.tif", "y.tif", "w.tif", "out.nc")]
    for da, path in zip((x, y, w), paths, strict=False):
        da.rename(lat="y", lon="x").rio.write_crs(4326).rio.to_raster(path)
    for word, weights in ((paths[2], w), ("area", cosine(x))):
        words = [*paths[:2], "--cell-weights", word, "-n", "19", "-o", paths[3]]
        run = CliRunner().invoke(command, words)
        assert run.exit_code == 0, run.output
        found = xr.load_dataset(paths[3]).statistic.item()
        assert found == pytest.approx(xr.corr(x, y, weights=weights).item())
