"""One module for each table. Its docstring gives the title and the method, and its `run()` yields the rows."""
