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

PAGES = [ROOT / f"{name}.md" for name in ("README", "CONTRIBUTING", "CHANGELOG")]
PAGES += sorted((ROOT / "docs").glob("*.md"))
EVIDENCE = (ROOT / "docs" / "evidence.md").read_text("utf-8")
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


def figures(text):
    """Return the decimal numbers of a text, and the whole ones that are rates, ratios or sizes."""
    return {*re.findall(r"(?<![\d.,])(?:\d+\.\d+|\d[\d,]*(?=%| times| [GM]B| m?s\b))", text)}


def numbers(text):
    return {*re.findall(r"\d+(?:[.,]\d+)*", text)}


@pytest.mark.parametrize("section", EVIDENCE.split("\n## ")[2:], ids=lambda one: one.split("\n")[0])
def test_each_figure_of_the_evidence_stands_in_a_table_that_its_section_links(section):
    pages = re.findall(r"\]\((\.\./benchmarks/tables/[^)]+)\)", section)
    tables = "".join((ROOT / "docs" / page).read_text("utf-8") for page in pages)
    assert tables
    assert figures(section) - numbers(tables) - {"5", "1", "0.2", "95"} == set()


def test_the_evidence_is_short_and_links_every_table():
    assert EVIDENCE.count("\n") <= 400
    tables = (ROOT / "benchmarks" / "tables").glob("*.md")
    assert [page.name for page in tables if f"tables/{page.name})" not in EVIDENCE] == []


def test_the_readme_repeats_only_figures_of_the_evidence():
    prose = PAGES[0].read_text("utf-8").partition("## Which method")[2].partition("## Install")[0]
    assert figures(prose)
    assert figures(prose) - numbers(EVIDENCE) == set()


def test_every_cited_source_has_a_reference():
    entries = (ROOT / "docs" / "references.md").read_text("utf-8").split("\n- ")
    files = [*PAGES, *(ROOT / "xsurrogate").rglob("*.py")]
    text = " ".join(" ".join(file.read_text("utf-8").split()) for file in files)
    name = r"([A-Z][a-zà-ž]\w+)(?:'s| et al\.| and others)?"
    cited = {
        *re.findall(rf"{name} \((\d{{4}})[),]", text),
        *re.findall(rf"{name} (\d{{4}})[);]", text),
    }
    assert len(cited) > 25
    assert [
        one for one in cited if not any(one[0] in e and f"({one[1]})" in e for e in entries)
    ] == []


def test_one_version_stands_in_the_package_its_citation_and_its_changelog():
    assert f"\nversion: {xs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert re.search(r"^## (.*)", PAGES[2].read_text("utf-8"), re.M)[1] == xs.__version__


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
