"""What a kernel is, and the back ends that compile and launch it."""
