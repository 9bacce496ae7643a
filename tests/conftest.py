import os
from pathlib import Path
from uuid import uuid4

import matplotlib
import pytest
from hypothesis import settings

from tests import servers

matplotlib.use("agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def reference():
    """The folder of larger public data sets, which is not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data sets are not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def data():
    """The folder of the project's own sample rasters."""
    return ROOT / "data"


@pytest.fixture(scope="session")
def web_server(tmp_path_factory):
    with servers.started("web", tmp_path_factory.getbasetemp()) as url:
        yield url


@pytest.fixture
def site(web_server, tmp_path, monkeypatch):
    """`tmp_path` on a web server."""
    monkeypatch.setenv("no_proxy", servers.LOOPBACK)
    return servers.Site(f"{web_server}/{tmp_path.name}", tmp_path)


@pytest.fixture(scope="session")
def s3_server():
    with servers.started("s3") as url:
        yield url


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """An empty bucket. No setting of the user's counts, and no other address is ever tried."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in servers.s3_environment(s3_server).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("fsspec.config.conf", {})
    return servers.Bucket(s3_server, f"b{uuid4().hex}")
