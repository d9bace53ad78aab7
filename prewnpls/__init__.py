"""Replay BCI sessions through REW-NPLS and its electrode-sparse form, exactly as online."""

__version__ = "0.1.0"
