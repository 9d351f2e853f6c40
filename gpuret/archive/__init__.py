"""The archive layout, its validation, collocation and ingest."""
