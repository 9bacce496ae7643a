"""Every registered null model is a public function and a method."""

import inspect
import pickle
from dataclasses import fields

import pytest
import xarray as xr

import xsurrogate as xs


@pytest.mark.parametrize(("name", "model"), xs.nulls.REGISTRY.items())
def test_a_registered_model_has_its_function_and_method(name, model):
    assert name in xs.__all__
    assert model.__name__ in xs.nulls.__all__
    function, method = getattr(xs, name), getattr(xr.DataArray([1.0]).surrogate, name)
    expected = [
        "n",
        *(field.name for field in fields(model)),
        "joint",
        "categorical",
        "dims",
        "rng",
    ]
    assert list(inspect.signature(function).parameters) == ["da", *expected]
    assert list(inspect.signature(method).parameters) == expected
    assert function.__doc__ == method.__doc__
    assert function.__doc__.startswith(model.__doc__.splitlines()[0])
    assert pickle.loads(pickle.dumps(function)) is function


def test_an_unknown_option_is_refused_with_the_name_of_the_function():
    with pytest.raises(TypeError, match=r"iaaft\(\) got an unexpected keyword argument 'method'"):
        xs.iaaft(xr.DataArray([1.0]), method="permute")
