"""A stabilised restricted master over the atoms, for few agents, slow oracles or many rows."""

from distsep.methods.master.method import Master

__all__ = ["Master"]
