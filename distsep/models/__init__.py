"""Ready-made problems: an oracle and a reader each."""
