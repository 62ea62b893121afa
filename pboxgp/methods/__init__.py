"""The methods: each is a small frozen dataclass of its options, and knows how to spend runs on a question."""
