"""``xsurrogate compile``."""

import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from xsurrogate._analysis.compiling import parts
from xsurrogate._cli import main

JOB = """
import xsurrogate as xs
from numba.core import event
x, y = xs.fractal_field(3, (64, 96), 2, rng=0)
with event.install_recorder("numba:compile") as recorder:
    x.surrogate.test(y, "pyramid", window=32, early_stop=True)
    x.where(y > -1).surrogate.test(y, "pyramid")
print(len(recorder.buffer))
"""


@pytest.mark.parametrize("name", parts())
def test_every_part_runs(name):
    done = CliRunner().invoke(main, ["compile", name])
    assert (done.exit_code, done.stdout) == (0, "Compiled.\n"), done.output


def test_a_later_process_compiles_nothing():
    assert CliRunner().invoke(main, ["compile", "pyramid", "-q"]).exit_code == 0
    done = subprocess.run([sys.executable, "-c", JOB], capture_output=True, env=os.environ)
    assert done.stdout.strip() == b"0"
