"""A hook of mkdocs, which adds the benchmarks' full tables to the site."""

from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

TABLES = Path(__file__).parents[1] / "benchmarks" / "tables"


def on_files(files, config):
    """Add each table's page, outside the menu."""
    for path in TABLES.glob("*.md"):
        place = {"abs_src_path": str(path), "inclusion": InclusionLevel.NOT_IN_NAV}
        files.append(File.generated(config, f"tables/{path.name}", **place))
    return files


def on_page_markdown(markdown, **_):
    """Point the links at those pages."""
    return markdown.replace("](../benchmarks/tables/", "](tables/")
