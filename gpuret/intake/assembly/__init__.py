"""The next state of an archive, built from its pieces and files."""
