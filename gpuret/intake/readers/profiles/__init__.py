"""Readers of radiosondes, ozonesondes and reanalyses."""
