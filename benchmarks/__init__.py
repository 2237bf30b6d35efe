"""Measurements behind docs/accuracy.md and docs/performance.md. Each module prints Markdown tables."""
