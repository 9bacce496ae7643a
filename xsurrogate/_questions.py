"""The registry of questions. Reports and the contract tests find each through it."""

from collections.abc import Callable
from typing import Any, NamedTuple

from xsurrogate._analysis.association.associate import association_test
from xsurrogate._analysis.cubes.trend import trend
from xsurrogate._analysis.regression.importance import importance
from xsurrogate._analysis.regression.regress import regress
from xsurrogate._analysis.validation.compare import compare


class Registration(NamedTuple):
    """How a question is asked."""

    #: The method of ``da.surrogate``, and the public function that it calls.
    name: str
    function: Callable[..., Any]


#: By the kind that their results record.
QUESTIONS = {
    "test": Registration("test", association_test),
    "regression": Registration("regress", regress),
    "importance": Registration("importance", importance),
    "trend": Registration("trend", trend),
    "comparison": Registration("compare", compare),
}
