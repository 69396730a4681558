"""The race: which method reaches a given error first, on the clock and in oracle calls."""
