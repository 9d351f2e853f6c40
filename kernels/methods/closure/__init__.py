"""Clear-sky closure: measured spectra against the gas model."""
