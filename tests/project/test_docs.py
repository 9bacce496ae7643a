"""The examples in the README and the manual run, and their links lead somewhere."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil

import matplotlib.pyplot as plt
import pytest

import xsurrogate as xs
from tests.commands import succeed
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def commands(page):
    """Return the arguments of each xsurrogate command in the page's shell blocks."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").replace("&&", "\n")
    lines = lines.replace("$data/", f"{xs.sample_path('ndvi.tif').parent.as_posix()}/").splitlines()
    words = (shlex.split(line, comments=True) for line in lines)
    return [line[1:] for line in words if line and line[0].endswith("xsurrogate")]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "python") or commands(page)],
    ids=lambda p: p.name,
)
def test_examples_run(page, tmp_path, monkeypatch, request):
    if "s3://my-bucket" in (text := page.read_text("utf-8")):
        (bucket := request.getfixturevalue("bucket")).fill(ROOT / "data")
        (page := tmp_path / page.name).write_text(
            text.replace("s3://my-bucket", bucket.url), "utf-8"
        )
    if page.name == "README.md":
        shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    script = tmp_path / "examples.py"
    script.write_text("\n".join(blocks(page, "python")), "utf-8")
    runpy.run_path(str(script))
    plt.close("all")
    for arguments in commands(page):
        succeed(*arguments)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^) ]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), target


def test_the_readme_links_every_page():
    readme = PAGES[0].read_text("utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f"]({path}" not in readme] == ["docs/index.md"]


@pytest.mark.parametrize("name", [name for name in xs.__all__ if callable(getattr(xs, name))])
def test_every_public_function_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(getattr(xs, name))
    test = doctest.DocTestParser().get_doctest(text, {"xs": xs}, name, None, None)
    run = [example for example in test.examples if not example.options.get(doctest.SKIP)]
    called = "test" if name == "association_test" else name
    assert any(called in example.source for example in run), f"No example uses {name}."
    report = []
    failed = doctest.DocTestRunner(verbose=False).run(test, out=report.append).failed
    plt.close("all")
    assert not failed, "".join(report)
