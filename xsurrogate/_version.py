"""The version of the package, and of the results that it writes."""

__version__ = "0.3.0"

#: Raised only when a stored result would need migrating to be read.
FORMAT_VERSION = 1
