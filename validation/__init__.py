"""What the tests and the benchmarks share: plants, second implementations, trials and stored results."""
