"""Cheap stand-ins for a model, each of which knows how uncertain it is."""
