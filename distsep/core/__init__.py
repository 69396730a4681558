"""The problem, its answers, the result and the rules for stopping. It imports no other part."""
