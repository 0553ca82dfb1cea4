"""Tells what a file is for from its content. Its name decides only what that leaves open."""

from cesim_core.formats.recognising.content import Finding, RasterSketch, recognise
from cesim_core.formats.recognising.folders import Sent, content_of, unpacked
from cesim_core.formats.recognising.names import is_never_read
from cesim_core.formats.roles import Role

__all__ = [
    "Finding",
    "RasterSketch",
    "Role",
    "Sent",
    "content_of",
    "is_never_read",
    "recognise",
    "unpacked",
]
