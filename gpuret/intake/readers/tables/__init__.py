"""The reader of text tables, which may hold any quantity."""
