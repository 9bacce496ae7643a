"""Markdown output, which `benchmarks.evidence` keeps in the folder ``tables``."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import numba
import numpy as np

import xsurrogate as xs


def hardware() -> str:
    """Describe the processor and the versions that a figure depends on."""
    cpuinfo = Path("/proc/cpuinfo")
    text = cpuinfo.read_text() if cpuinfo.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    name = model[1] if model else platform.processor() or platform.machine()
    vectors = " with AVX-512" if "avx512f" in text else " with AVX2" if "avx2" in text else ""
    return (
        f"{os.cpu_count()} cores of {name}{vectors}; Python {platform.python_version()}, "
        f"NumPy {np.__version__}, numba {numba.__version__}, xsurrogate {xs.__version__}"
    )


def print_heading(title: str, setting: str) -> None:
    print(f"## {title}\n\n{setting}\n{hardware()}\n", flush=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as it arrives, so that a long run shows its progress."""
    _print_row(columns)
    _print_row(["---"] * len(columns))
    for row in rows:
        _print_row(row)
    print()


def _print_row(cells: Sequence[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
