"""Simulated scans: the same as for spectral, as in the paper."""

from ..estimation.simulation import SCAN_TRUTHS as TRUTHS
from ..estimation.simulation import simulate_scans as simulate

__all__ = ["TRUTHS", "simulate"]
