"""Benchmarks. Run them with `make bench`, or one with `python -m benchmarks NAME`."""
