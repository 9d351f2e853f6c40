"""Text tables of any quantity."""
