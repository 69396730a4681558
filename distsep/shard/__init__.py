"""A shard's agents, its atoms, and the kernels that update them."""
