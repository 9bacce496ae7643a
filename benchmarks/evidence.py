"""Run the benchmarks again, and rewrite their pages in benchmarks/tables from what they print.

All of them take about five hours on one idle core. Name some, such as ``cubes``, to run only those.
A page is saved after each command, and is left as it was by one that fails or has an empty table.
Afterwards, the tests name each figure of docs/evidence.md that no longer stands in its table.
"""

import re
import shlex
import subprocess
import sys
from pathlib import Path

from benchmarks.common.options import parser
from benchmarks.common.report import hardware
from xsurrogate._io.atomic import replacing

ROOT = Path(__file__).resolve().parents[1]
TABLES = ROOT / "benchmarks" / "tables"
_SECTION = re.compile(r"^## `python -m benchmarks\.(.+?)`\n(.*?)(?=\n^## |\Z)", re.S | re.M)
_NO_NUMBER = re.compile(r"\bnan\b")


def sections(page: str) -> dict[str, str]:
    """Return what a page holds for each benchmark that it names, with its arguments."""
    return dict(_SECTION.findall(page))


def tables_in(text: str) -> list[str]:
    """Return the Markdown tables of a text."""
    return re.findall(r"(?:^\|.*\n)+", text, re.M)


def rewritten(page: str, command: str, output: str) -> str:
    """Return the page with what one command printed in the place of its earlier tables."""
    if "left out" in output:
        raise ValueError(f"{command} lacks its data or a package:\n{output}")
    tables = tables_in(output)
    if not tables or any(table.count("\n") < 3 or _NO_NUMBER.search(table) for table in tables):
        raise ValueError(f"{command} gave an empty table, or a cell without a number:\n{output}")
    lines = [line for line in output.splitlines() if not line.startswith(("## ", hardware()))]
    body = re.sub(r"\n{3,}", "\n\n", "\n".join(lines).strip())
    section = f"## `python -m benchmarks.{command}`\n\nOn {hardware()}.\n\n{body}\n"
    return _SECTION.sub(lambda found: section if found[1] == command else found[0], page)


def main(argv=None):
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help="how the commands to run begin; by default all")
    options.add_argument("--tables", type=Path, default=TABLES, metavar="FOLDER")
    args = options.parse_args(argv)
    chosen = [
        (path, command)
        for path in sorted(args.tables.glob("*.md"))
        for command in sections(path.read_text("utf-8"))
        if command.startswith(tuple(args.names) or "")
    ]
    if not chosen:
        options.error(f"no page in {args.tables} names such a benchmark")
    if args.quick and args.tables.samefile(TABLES):
        options.error("--quick measures nothing, so give it a copy with --tables")
    shared = ["--reference", str(args.reference), "--seed", str(args.seed)]
    for path, command in chosen:
        print(command, file=sys.stderr, flush=True)
        words = [sys.executable, "-m", *shlex.split(f"benchmarks.{command}"), *shared]
        words += ["--quick"] * args.quick
        done = subprocess.run(words, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
        page = rewritten(path.read_text("utf-8"), command, done.stdout)
        with replacing(path) as temporary:
            temporary.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
