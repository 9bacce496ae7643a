"""``xsurrogate compile``."""

import subprocess
import sys
from functools import partial

import pytest

from tests.commands import invoke
from tests.conftest import ROOT
from xsurrogate._analysis import compiling
from xsurrogate._cli import cluster

EVERYTHING = """
from tests.cli.reach import kernels, unreached
from xsurrogate._cli import main
assert len(unreached()) == len(kernels()) > 50
main(["compile", "-q"], standalone_mode=False)
assert not unreached(), f"Add a warm-up for {unreached()}"
"""
JOB = """
import xsurrogate as xs
from tests.commands import invoke
from numba.core import event
x, y = xs.fractal_field(3, (64, 96), 2, rng=0)
with event.install_recorder("numba:compile") as recorder:
    x.surrogate.test(y, "pyramid", window=32, early_stop=True)
    x.where(y > -1).surrogate.test(y, "pyramid")
print(len(recorder.buffer))
"""


def test_every_kernel_is_reached():
    done = subprocess.run(
        [sys.executable, "-c", EVERYTHING], capture_output=True, text=True, cwd=ROOT
    )
    assert done.returncode == 0, done.stderr


def test_a_later_process_compiles_nothing():
    assert invoke("compile", "pyramid", "-q").exit_code == 0
    done = subprocess.run([sys.executable, "-c", JOB], capture_output=True)
    assert done.stdout.strip() == b"0"


@pytest.mark.parametrize(
    ("line", "called"),
    [
        ("trend a.nc", {"trend"}),
        ("trend a.nc --slope sen", {"trend", "trend sen"}),
        ("test a.tif b.tif", {"association_test dtcwt_synth"}),
        ("test a.nc b.nc --along time", {"association_test"}),
        ("test a.nc b.nc --along time --method msr", {"association_test msr"}),
        ("regress a.tif b.tif --method pyramid", {"regress pyramid"}),
        ("generate a.tif --method iaaft -o b.nc", {"generate iaaft"}),
        (
            "calibrate a.tif --method permute,msr",
            {"association_test permute", "association_test msr"},
        ),
        ("compare a.tif b.tif", {"compare"}),
        ("importance a.tif b.tif", {"importance"}),
    ],
)
def test_workers_get_what_their_command_needs_and_no_more(monkeypatch, line, called):
    calls = set()

    def record(name, *args, slope=None, **_):
        calls.add(" ".join(word for word in (name, *args, slope) if isinstance(word, str)))

    for name in ("association_test", "compare", "generate", "importance", "regress", "trend"):
        monkeypatch.setattr(compiling, name, partial(record, name))
    monkeypatch.setattr(cluster, "_local", lambda workers: sys.exit())
    invoke(*line.split(), "--workers", "2")
    assert calls == called
