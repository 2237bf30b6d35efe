"""Private. The assembled dataflow, and what it takes to run it for months."""
