"""What a user is told while waiting."""

import subprocess
import sys

SCRIPT = """
import xsurrogate as xs
from xsurrogate._core.seeds import Stream
xs.set_options(progress=True)
Stream(0).seeds(0, 3)
"""


def test_compiling_is_announced_on_the_first_run_only(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    command = [sys.executable, "-c", SCRIPT]
    runs = [subprocess.run(command, capture_output=True, text=True, check=True) for _ in range(2)]
    assert [run.stderr.count("compiling") for run in runs] == [1, 0]
