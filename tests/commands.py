"""Running the command line in this process."""

import shlex

import xarray as xr
from click.testing import CliRunner

from xsurrogate._cli import main


def invoke(*words):
    """Return the outcome of a command, whether or not it fails."""
    return CliRunner().invoke(main, [*map(str, words)], catch_exceptions=False)


def succeed(*words, code=0):
    """Return the outcome of a command, which must end with this status."""
    outcome = invoke(*words)
    assert outcome.exit_code == code, outcome.output
    return outcome


def run(line, code=0):
    """Return the same for a line of the shell."""
    return succeed(*shlex.split(line), code=code)


def result_of(*words):
    """Return the result that a seeded command writes, in the current folder."""
    succeed(*words, "--seed=0", "-oresult.nc")
    return xr.load_dataset("result.nc")


def output_of(line, code=0):
    """Return all that a line of the shell prints."""
    return run(line, code).output
