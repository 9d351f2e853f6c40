"""One module for each file format. `reading.py` says what a reader takes and returns, and how to add one."""
