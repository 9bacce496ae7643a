"""Every registered null model is a public function and a method."""

import inspect
import pickle
import pydoc
import re
from dataclasses import fields

import pytest
import xarray as xr

import xsurrogate as xs
from xsurrogate._analysis.surrogates import generators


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


@pytest.mark.parametrize(("name", "model"), xs.nulls.REGISTRY.items())
def test_a_function_has_its_models_defaults_and_passes_each_option_on(name, model, monkeypatch):
    parameters = inspect.signature(getattr(xs, name)).parameters
    for option, parameter in inspect.signature(model).parameters.items():
        assert parameters[option].default == parameter.default
    monkeypatch.setattr(model, "__post_init__", lambda self: None, raising=False)
    monkeypatch.setattr(generators, "generate", lambda da, null, n, **options: null)
    options = {field.name: object() for field in fields(model)}
    assert getattr(xs, name)(None, **options) == model(**options)


@pytest.mark.parametrize("name", [n for n in xs.__all__ if inspect.isfunction(getattr(xs, n))])
def test_help_opens_with_what_a_function_does(name):
    function = getattr(xs, name)
    method = getattr(xr.DataArray([1.0]).surrogate, name, function)
    for page in (pydoc.plaintext.document(one) for one in (function, method)):
        # From Python 3.13 on, a long signature takes several lines.
        signature, purpose = re.match(r"(?s)(.*?\))(?: method of .*?)?\n(.*?)\n", page).groups()
        assert ":" not in signature
        assert purpose.strip() == function.__doc__.splitlines()[0]
    assert "return" in function.__annotations__
