"""Benchmarks of time and memory, for asv."""
