"""Microwave absorption and radiative transfer."""
