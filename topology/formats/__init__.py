"""Networks and demands from files, one format a module."""

from topology.formats.source import FormatError, FormatWarning

__all__ = ["FormatError", "FormatWarning"]
