"""Preparation turns a batch of readings into the *points* that a method watches.

First the *screens* drop readings, judging by timestamps and never by values: `step.NeedsTime`, `repeats`,
`clock` and `spent`. `stalls` notices a key that has nothing left. Then `counter` turns totals into rates, and
`bins` averages over time. Transforms and pairs come later, inside each method.

Start with `chain.py`, which picks the steps for some settings and runs them in order.
"""
