"""Private. Scoring settings on history. Nothing that comes out of this package is differentially private."""
