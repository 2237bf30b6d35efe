"""Preparation: readings in, points out. Each step says how many points one reading reaches.

`chain` runs the steps that keep state for each key, `counter` and `bins`, before any method sees a batch.
Transforms and pairs (`points`) keep none and reach one point, so a method applies them to what it holds.
"""
