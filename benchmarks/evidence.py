"""Run the benchmarks that docs/evidence.md names, and rewrite its tables from what they print.

All of them take about three hours on two idle cores. Name some, such as ``cubes``, to run only
those. The page is saved after each, and is left as it was by one that fails or has an empty table.
A table from other hardware than the page's says so, until all are from one machine again.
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
PAGE = ROOT / "docs" / "evidence.md"
_BLOCK = re.compile(r"<!-- run (.+?) -->\n.*?<!-- end -->", re.S)
_HARDWARE = re.compile(r"(?<=<!-- hardware -->\n).*")
_NO_NUMBER = re.compile(r"\bnan\b")


def commands(page: str) -> list[str]:
    """Return each benchmark that a page names, with its arguments."""
    return _BLOCK.findall(page)


def rewritten(page: str, command: str, output: str) -> str:
    """Return the page with what one command printed in the place of its earlier tables."""
    if "left out" in output:
        raise ValueError(f"{command} lacks its data or a package:\n{output}")
    lines = [line for line in output.splitlines() if not line.startswith(("## ", hardware()))]
    parts = [part.strip() for part in "\n".join(lines).split("\n\n") if part.strip()]
    tables = [part for part in parts if part.startswith("|")]
    if not tables or any(table.count("\n") < 2 or _NO_NUMBER.search(table) for table in tables):
        raise ValueError(f"{command} gave an empty table, or a cell without a number:\n{output}")
    body = "\n\n".join(map(_tight, parts))
    mark = f" on {hardware()}"
    heading = f"`python -m benchmarks.{command}`"
    if hardware() not in _HARDWARE.findall(page):
        heading += mark
    block = f"<!-- run {command} -->\n{heading}\n\n{body}\n\n<!-- end -->"
    page = _BLOCK.sub(lambda found: block if found[1] == command else found[0], page)
    if page.count(mark) < len(commands(page)):
        return page
    return _HARDWARE.sub(hardware(), page.replace(mark, ""))


def _tight(part: str) -> str:
    return re.sub(r" ?([|/]) ?", r"\1", part) if part.startswith("|") else part


def main(argv=None):
    options = parser(__doc__)
    options.add_argument("names", nargs="*", help="how the commands to run begin; by default all")
    options.add_argument("--page", type=Path, default=PAGE)
    args = options.parse_args(argv)
    page = args.page.read_text("utf-8")
    chosen = [c for c in commands(page) if c.startswith(tuple(args.names) or "")]
    if not chosen:
        options.error(f"{args.page.name} names no such benchmark")
    if args.quick and args.page.samefile(PAGE):
        options.error("--quick measures nothing, so give it a copy with --page")
    shared = ["--reference", str(args.reference), "--seed", str(args.seed)]
    for command in chosen:
        print(command, file=sys.stderr, flush=True)
        words = [sys.executable, "-m", *shlex.split(f"benchmarks.{command}"), *shared]
        words += ["--quick"] * args.quick
        done = subprocess.run(words, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
        page = rewritten(page, command, done.stdout)
        with replacing(args.page) as temporary:
            temporary.write_text(page, "utf-8")


if __name__ == "__main__":
    main()
