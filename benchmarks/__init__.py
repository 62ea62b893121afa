"""Measures pboxgp against references, papers and peers. Run `make bench`, or `make bench SUITES="moments failure"`."""
