"""Figures of a run, as functions that return matplotlib figures."""

from wingbeat.figures.style import save

__all__ = ["save"]
