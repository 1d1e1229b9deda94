"""Benchmarks. Each module of `benchmarks.suites` has a `run()` that yields the rows of a table: see `timing.Row`."""
