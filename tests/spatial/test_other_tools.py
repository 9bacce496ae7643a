"""One scene, through every tool, format and orientation: the same r, cells and place."""

from dataclasses import replace

import numpy as np
import pytest
import rasterio
from affine import Affine
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from rasterio.crs import CRS

import xsurrogate as xs
from tests.scene import ARRAYS, GRIDS, ORIENTATIONS, Scene, smooth
from xsurrogate._io.writing import write
from xsurrogate._spatial.crs import same_crs

pytestmark = [
    pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning"),
    pytest.mark.filterwarnings("ignore:Variable.s. referenced in"),
]


def can_store(form, orientation):
    return not ("Imagine" in form and orientation == "east-first")


def correlation(first, second):
    both = np.isfinite(first + second)
    return np.corrcoef(first[both], second[both])[0, 1], both.sum()


def relate(first, second, **options):
    return xs.association_test(first, second, "prewhiten", **options).compute()


@pytest.mark.parametrize(
    ("form", "grid", "orientation"),
    [
        (form, grid, orientation)
        for form in ARRAYS
        for grid, orientation in zip(("degrees", "utm", "utm"), ORIENTATIONS, strict=True)
        # The property test below has the lazy forms in the other orientations.
        if can_store(form, orientation) and ("lazy" not in form or orientation == "south-up")
    ],
)
def test_the_scene_lands_in_its_place(form, grid, orientation, tmp_path):
    scene = Scene.known(grid)
    da, other = ARRAYS[form](ORIENTATIONS[orientation](scene), tmp_path), smooth(0)
    plain = replace(scene, values=other).array()
    for result in (relate(da, plain), relate(plain, da)):
        found = result.plain_statistic.item(), result.n_valid.item()
        assert found == pytest.approx(correlation(scene.values, other))
        assert "taken to share" not in result.attrs.get("understood", "")

    for number, result in enumerate([relate(da, plain, window=8), xs.permute(da, 1)]):
        write(result, tmp_path / f"{number}.tif")
        with rasterio.open(tmp_path / f"{number}.tif") as file:
            assert same_crs(file.crs, scene.crs)
            assert Scene(file.read(1), file.transform, None).bounds == pytest.approx(scene.bounds)
            gap = file.index(*scene.transform * (0.5, 0.5))
            assert number == 0 or np.isnan(file.read(1)[gap])

    moved = replace(scene, transform=scene.transform * Affine.translation(1, 0))
    for elsewhere in (
        moved,
        replace(scene, crs=CRS.from_epsg(4267 if grid == "degrees" else 32634)),
    ):
        with pytest.raises(ValueError, match="not on one grid"):
            relate(da, elsewhere.array())


@settings(max_examples=40)
@given(
    form=st.sampled_from([form for form in ARRAYS if "stackstac" not in form]),
    grid=st.sampled_from(list(GRIDS)),
    orientation=st.sampled_from(list(ORIENTATIONS)),
    factor=st.sampled_from([1, 2, 3]),
    margins=st.tuples(*[st.integers(0, 5)] * 4),
    resampling=st.sampled_from(["average", "max"]),
)
def test_a_clip_is_resampled_onto_the_cells_that_it_covers(
    tmp_path_factory, form, grid, orientation, factor, margins, resampling
):
    assume(can_store(form, orientation))
    scene, (top, left, bottom, right) = Scene.known(grid), margins
    fine = smooth(2, (24 * factor, 32 * factor))
    box = slice(top, len(fine) - bottom), slice(left, fine.shape[1] - right)
    transform = scene.transform * Affine.scale(1 / factor) * Affine.translation(left, top)
    clip = ORIENTATIONS[orientation](Scene(fine[box], transform, scene.crs))
    da = ARRAYS[form](clip, tmp_path_factory.mktemp("clip"))

    masked = np.ma.masked_all(fine.shape)
    masked[box] = fine[box]
    blocks = masked.reshape(24, factor, 32, factor)
    wanted = (blocks.mean if resampling == "average" else blocks.max)(axis=(1, 3)).filled(np.nan)
    result = relate(scene.array(), da, resampling=resampling)
    found = result.plain_statistic.item(), result.n_valid.item()
    assert found == pytest.approx(correlation(scene.values, wanted), rel=1e-5)


@pytest.mark.filterwarnings("ignore::xsurrogate.SurrogateWarning")
@pytest.mark.parametrize("resampling", ["nearest", "average"])
@pytest.mark.parametrize("factor", [2, 4])
def test_a_coarse_map_is_enlarged_onto_the_cells_that_it_covers(factor, resampling):
    scene = Scene.known()
    coarse = scene.values[::factor, ::factor]
    fine = Scene(np.kron(coarse, np.ones((factor, factor))), scene.transform, scene.crs).array()
    other = Scene(coarse, scene.transform * Affine.scale(factor), scene.crs).array()
    result = xs.compare(fine, other, metrics="rmse", resampling=resampling)
    assert (result.score, result.n_valid) == (0, fine.count())
