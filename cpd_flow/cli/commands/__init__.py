"""One module for each command of `cpd-flow`. detect.py is a short one to start with.

A command is a function, whose docstring is its help. All of them are imported for `--help`, so each imports
numpy, Bytewax and the like inside its function, to keep that quick.
"""
