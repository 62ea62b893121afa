"""Models that run outside Python: programs and UM-Bridge servers."""
