"""Benchmarks of hsbench itself. docs/tracking.md and docs/speed.md describe them."""
