"""The pyramid test: the default test's scores, with a null distribution that draws no maps.

Nested blocks split r into a sum of *terms*, as in `_kernels.terms.tree`, and the terms are drawn
directly. A *unit* is one whole map, window or zone. *Leaves* are the smallest blocks that have a
term; theirs are the *fine* terms, and those of larger blocks are *broad*. A variable's *energy* in
a term is its sum of squares there. docs/methods.md describes the test.
"""
