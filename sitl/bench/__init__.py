"""Benchmarks: the companion alone, over recorded spinning flights."""
