"""Versions of the package and of its file format."""

VERSION = "0.3.0"
FORMAT_VERSION = 1
