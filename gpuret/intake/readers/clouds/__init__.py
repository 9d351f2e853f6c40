"""Lidars, radars and radiometers."""
