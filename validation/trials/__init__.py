"""Trials that the tests run in part, and the benchmarks in full."""
