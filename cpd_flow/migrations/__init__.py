"""Older stored formats."""
