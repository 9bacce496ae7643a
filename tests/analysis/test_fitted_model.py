"""Testing a user's model against its fits to surrogates."""

import time

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import (
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    RidgeClassifier,
)
from sklearn.tree import DecisionTreeRegressor

import xsurrogate as xs
from tests.analysis.test_importance import fields


class Line:
    """Least squares, which counts its fits and spoils what it is given."""

    fits = 0

    def fit(self, design, response):
        type(self).fits += 1
        self.slopes = np.linalg.lstsq(np.insert(design, 0, 1, axis=1), response)[0]
        design[:], response[:] = 0, 0

    def predict(self, design):
        return np.insert(design, 0, 1, axis=1) @ self.slopes


@pytest.fixture(scope="module")
def scene():
    a, b, noise = fields(3, 32)
    return a + b + noise, {"a": a, "b": b}, noise


def design_of(maps):
    return np.column_stack([one.values.ravel() for one in maps.values()])


def fitted(maps, y):
    design = design_of(maps)
    return LinearRegression().fit(design, y.values.ravel()).predict(design).reshape(y.shape)


def test_r_squared_and_that_of_chance_are_scikit_learns(scene):
    y, maps, noise = scene
    y, model = y.where(noise < 1), Line()
    result = y.surrogate.test(maps, model=model, n=19, rng=0)
    assert not hasattr(model, "slopes")
    valid = y.notnull().values.ravel()
    design, draws = (
        design_of(maps)[valid],
        y.surrogate.dtcwt_synth(19, keep_values=True, rng=0).values,
    )
    each = (one.ravel()[valid] for one in (y.values, *draws))
    own, *null = (LinearRegression().fit(design, one).score(design, one) for one in each)
    assert_allclose([result.statistic, result.null_mean], [own, np.mean(null)], 1e-5)
    assert result.pvalue == 0.05
    assert (
        f"R² = {own:.3f} against {result.null_mean.item():#.3g} by chance"
        in result.surrogate.summary()
    )


def test_each_colour_of_the_chequerboard_predicts_the_other(scene):
    y, maps, _ = scene
    design, values, predicted = design_of(maps), y.values.ravel(), np.empty(y.size)
    black = (np.indices(y.shape) // 8).sum(axis=0).ravel() % 2 == 0
    for half in (black, ~black):
        predicted[half] = LinearRegression().fit(design[~half], values[~half]).predict(design[half])
    result = y.surrogate.test(maps, model=Line(), n=1)
    assert_allclose(result.held_out_r, np.corrcoef(values, predicted)[0, 1])


def test_a_model_that_fits_every_cell_still_has_power(scene):
    y, maps, _ = scene
    result = y.surrogate.test(maps, model=DecisionTreeRegressor(), n=19, rng=0)
    assert result.statistic == result.null_mean == 1
    assert result.pvalue == 0.05


def test_unrelated_windows_are_seldom_significant():
    y, a, b = fields(3, 160, 3)
    result = y.surrogate.test({"a": a, "b": b}, model=Line(), window=16, n=19, rng=0)
    assert result.pvalue.count() == 100
    assert (result.pvalue <= 0.05).sum() <= 11
    assert 0.4 < result.pvalue.mean() < 0.7


def test_a_random_model_repeats_with_the_seed(scene, tmp_path):
    y, maps, _ = scene
    first, second = (
        y.surrogate.test(maps, model=RandomForestRegressor(2), n=3, rng=0, checkpoint=folder)
        for folder in (None, tmp_path)
    )
    xr.testing.assert_identical(first, second)
    with pytest.raises(ValueError, match="another run"):
        y.surrogate.test(maps, model=RandomForestRegressor(3), n=3, rng=0, checkpoint=tmp_path)


@pytest.mark.parametrize(
    "where", [{}, {"zones": xr.DataArray(np.ones((32, 32), int), dims=("y", "x"))}]
)
def test_shared_draws_stop_early_just_where_one_task_would(scene, where, monkeypatch):
    _, maps, noise = scene
    noise = noise - noise.copy(data=fitted(maps, noise))
    lazy = noise.chunk().surrogate.test(maps, model=Line(), rng=0, **where)
    assert sum("draws" in str(key) for key in lazy.__dask_graph__()) > 10
    monkeypatch.setattr(Line, "fits", 0)
    shared = lazy.compute(scheduler="synchronous")
    assert 3 * shared.n_draws <= Line.fits < 999
    monkeypatch.setattr("xsurrogate._engine.sizing._FEW_MAPS", 0)
    xr.testing.assert_allclose(shared, noise.surrogate.test(maps, model=Line(), rng=0, **where))
    assert noise.surrogate.test(maps, model=Line(), n=99, early_stop=False).n_draws == 99


def test_a_slow_model_says_beforehand_how_long_it_will_take(scene, capsys):
    class Slow(Line):
        def fit(self, design, response):
            time.sleep(0.05)
            super().fit(design, response)

    y, maps, _ = scene
    with dask.config.set(scheduler="synchronous"):
        y.chunk().surrogate.test(maps, model=Slow(), n=1)
        assert not capsys.readouterr().err
        y.chunk().surrogate.test(maps, model=Slow())
    assert "on 1 thread" in capsys.readouterr().err


def test_a_model_is_timed_on_few_classes_and_its_failure_on_one_half_is_explained(scene):
    class Encoding(Line):
        def fit(self, design, response):
            counts.append(len(np.unique(design[:, 0])))
            self.known = np.unique(design[:, 0])
            super().fit(design, response)

        def predict(self, design):
            if not np.isin(design[:, 0], self.known).all():
                raise ValueError("Found an unknown class")
            return super().predict(design)

    counts, y = [], scene[0]
    cover = xr.zeros_like(y).drop_attrs()
    cover[10:], cover[:2, :2] = 1, 2
    with pytest.raises(ValueError, match=r"half of the cells.*unknown class\. A rare class"):
        y.surrogate.test({"cover": cover}, model=Encoding(), categorical="cover", n=19)
    assert max(counts) < 10


def test_a_classifier_is_scored_by_its_chances(scene):
    y, maps, _ = scene
    present, design = y > 1, design_of(maps)
    result = present.surrogate.test(maps, model=LogisticRegression(), n=19, rng=0)
    truth = present.values.ravel()
    chances = LogisticRegression().fit(design, truth).predict_proba(design)[:, 1]
    assert_allclose(result.statistic, 1 - np.mean((truth - chances) ** 2) / truth.var())
    assert result.pvalue == 0.05


def test_rasters_are_read_at_points():
    sites, height = xs.read_points(xs.sample_path("sites.csv")), xs.sample_path("elevation.tif")
    maps = {"height": xs.open_raster(height), "cover": sites.landcover}
    result = sites.ndvi.surrogate.test(maps, model=DecisionTreeRegressor(max_depth=3), n=499, rng=0)
    assert result.attrs["method"] == "msr"
    assert result.pvalue <= 0.05
    presence, options = sites.ndvi > 0.4, {"model": LogisticRegression(), "n": 19, "rng": 0}
    assert presence.surrogate.test(maps, **options).held_out_r > 0
    with pytest.raises(ValueError, match=r"MSR\(keep_values=True\)"):
        presence.surrogate.test(maps, xs.nulls.MSR(), **options)


def test_a_model_that_predicts_its_mean_finds_nothing(scene):
    y, maps, _ = scene
    result = y.surrogate.test(maps, model=DummyRegressor(), n=19, rng=0)
    assert (result.pvalue, result.held_out_r) == (1, 0)
    assert "the fit of DummyRegressor to" in result.surrogate.sentence()


def test_a_model_of_counts_gets_surrogates_of_counts(scene):
    y, maps, _ = scene
    counts, options = np.exp(y / 2).round(), {"model": PoissonRegressor(), "n": 19, "rng": 0}
    with pytest.raises(ValueError, match="keep_values=True"):
        counts.surrogate.test(maps, xs.nulls.DTCWTSynth(), **options)
    named = counts.surrogate.test(maps, "dtcwt_synth", **options)
    xr.testing.assert_identical(named, counts.surrogate.test(maps, **options))
    assert counts.surrogate.test(maps, **options).pvalue == 0.05


class Broken(Line):
    def predict(self, design):
        return np.full(len(design), np.nan)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": Line}, "takes an object with the methods"),
        ({"model": np.mean}, "takes an object with the methods"),
        ({"model": Broken()}, "one finite number"),
        ({"model": LogisticRegression()}, "give a regressor"),
        ({"model": RidgeClassifier()}, "no predict_proba"),
        ({"method": "pyramid"}, "draws none"),
        ({"method": "torus_shift"}, "moves them"),
        ({"joint": True}, "Drop one"),
        ({"statistic": "spearman"}, "Drop statistic"),
        ({"alternative": "less"}, "Drop alternative"),
        ({"studentize": False}, "Drop studentize"),
        ({"given": "trend"}, "Drop given"),
        ({"by_scale": True}, "Drop by_scale"),
        ({"cell_weights": "area"}, "Drop cell_weights"),
        ({"lags": 1}, "no test along time"),
        ({"placebo": True, "window": 8}, "model="),
    ],
)
def test_what_a_model_cannot_honour_is_refused(scene, options, message):
    y, maps, _ = scene
    with pytest.raises(ValueError, match=message):
        y.surrogate.test(maps, **{"model": Line(), "n": 3} | options)
