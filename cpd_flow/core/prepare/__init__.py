"""Preparation: readings in, points out. Each step says how many points one reading reaches."""
