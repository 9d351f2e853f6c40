"""The delta-Eddington model and its optimal estimation."""
