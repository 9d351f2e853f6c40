"""Sondes and reanalyses."""
