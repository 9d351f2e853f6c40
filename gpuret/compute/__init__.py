"""The back ends, their checks, and where tasks run."""
