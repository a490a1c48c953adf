"""Figures for print. The same data and settings give the same bytes."""
