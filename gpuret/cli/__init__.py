"""The command line.

A command is a function of the parsed arguments, and its docstring is its help. It returns an exit code, or
None for 0. Each module's `register` adds its commands and their options to the parser.

Heavy imports wait inside the functions until a command needs them, so that `gpuret --help` is quick.
"""
