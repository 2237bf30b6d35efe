"""The ways of detecting a change."""
