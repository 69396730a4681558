"""Ways to describe agents."""
