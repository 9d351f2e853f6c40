"""What a kernel is, its compilers, and the two launchers."""
