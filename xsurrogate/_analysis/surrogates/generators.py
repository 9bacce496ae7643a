"""A null model as a function, whose signature and docstring come from the model's own."""

from inspect import Parameter, cleandoc, signature
from typing import Any, Protocol

import xarray as xr

from xsurrogate._analysis.surrogates.generate import generate
from xsurrogate._core.seeds import Seed
from xsurrogate._spatial.space import Dims
from xsurrogate.nulls import NullModel

_PARAMETERS, _RETURNS, _NOTES, _REFERENCES = (
    f"\n\n{title}\n{'-' * len(title)}\n"
    for title in ("Parameters", "Returns", "Notes", "References")
)


class Generator(Protocol):
    """What a type checker knows of such a function."""

    def __call__(
        self,
        da: xr.DataArray,
        n: int = 99,
        *,
        joint: str | None = None,
        categorical: bool | None = None,
        dims: Dims = None,
        rng: Seed = None,
        **options: Any,
    ) -> xr.DataArray: ...


def generator(model: type[NullModel]) -> Generator:
    """Return `generate` with the model's options in place of ``method``."""
    general, options = signature(generate), signature(model).parameters
    da, _, n, *common = general.parameters.values()
    keywords = [option.replace(kind=Parameter.KEYWORD_ONLY) for option in options.values()]
    own = general.replace(parameters=[da, n, *keywords, *common])

    def function(*args: Any, **kwargs: Any) -> xr.DataArray:
        try:
            given = own.bind(*args, **kwargs).arguments
        except TypeError as error:
            raise TypeError(f"{model.name}() {error}") from None
        null = model(**{name: given.pop(name) for name in options if name in given})
        return generate(method=null, **given)

    function.__name__ = function.__qualname__ = model.name
    function.__module__, function.__doc__ = "xsurrogate", _docstring(model)
    function.__annotations__ = {name: p.annotation for name, p in own.parameters.items()}
    function.__annotations__["return"] = own.return_annotation
    vars(function)["__signature__"] = own
    return function


def _docstring(model: type[NullModel]) -> str:
    """Return the model's docstring, with the parameters and result of `generate`."""
    about, _, sources = cleandoc(model.__doc__ or "").partition(_REFERENCES)
    about, _, options = about.partition(_PARAMETERS)
    common = cleandoc(generate.__doc__ or "").partition(_PARAMETERS)[2]
    common, _, result = common.partition(_NOTES)[0].partition(_RETURNS)
    maps, _, rest = common.partition("method :")
    parameters = f"{maps}{rest[rest.find('n : int') :]}\n{options}".rstrip()
    return f"{about}{_PARAMETERS}{parameters}{_RETURNS}{result}{_REFERENCES}{sources}"
