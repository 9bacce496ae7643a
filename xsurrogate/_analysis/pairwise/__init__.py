"""Which of a table's variables go together."""
