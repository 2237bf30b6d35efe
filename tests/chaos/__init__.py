"""Faults dealt to a running worker, whose output must be that of an unbroken run. See `__main__`."""
