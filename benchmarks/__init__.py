"""Measurements of speed and of false-positive rates. Run one as ``python -m benchmarks.NAME``.

A benchmark is a module with ``main(argv=None)`` that reads its options through
`benchmarks.common.options` and prints Markdown. The tests run each with ``--quick``,
and `benchmarks.evidence` writes their tables into the folder ``tables``.
"""
