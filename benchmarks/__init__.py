"""Benchmarks against the extensive form. Run them on an otherwise idle machine."""
