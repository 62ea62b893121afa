"""The answers that the verbs return, with their tables and plots."""
