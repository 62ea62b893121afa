"""Calling a model, and keeping its runs."""
