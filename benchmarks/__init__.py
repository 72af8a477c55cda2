"""Benchmarks of hsbench itself. docs/runners.md and docs/speed.md describe them."""
