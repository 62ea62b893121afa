"""What is known about an input: intervals, fuzzy numbers, distributions, p-boxes and copulas."""
