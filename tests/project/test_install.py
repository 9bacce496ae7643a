import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xsurrogate as xs

PROGRAM = """
import sys
import xsurrogate as xs
assert xs.__file__.startswith(sys.argv[1])
assert not {"matplotlib", "rasterio", "scipy.stats"} & set(sys.modules)
x = xs.fractal_field(0, 8, rng=0)
print(x.surrogate.test(x, "permute", n=19, alternative="greater", rng=0).pvalue.item())
"""


def test_it_imports_little_and_works_with_nowhere_to_cache_compiled_code(tmp_path):
    package = tmp_path / "xsurrogate"
    shutil.copytree(Path(xs.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in a folder's place stops even an administrator from writing there.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    nowhere = str(package / "__pycache__" / "home")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), nowhere)
    command = [sys.executable, "-c", PROGRAM, str(tmp_path)]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout.strip()) == (0, "0.05"), done.stderr
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_sample_files_are_found(data):
    assert xs.sample_path("ndvi.tif").read_bytes() == (data / "ndvi.tif").read_bytes()
    with pytest.raises(ValueError, match=r"Did you mean 'ndvi\.tif'"):
        xs.sample_path("ndvi")
