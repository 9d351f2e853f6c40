"""Simulated scans. They are those of `spectral`, since the paper applies both methods to the same scans."""

from ..estimation.simulation import SCAN_TRUTHS as TRUTHS
from ..estimation.simulation import simulate_scans as simulate

__all__ = ["TRUTHS", "simulate"]
