"""Allocation: agents that choose among the options in one table, under the limits in another."""
