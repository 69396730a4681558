"""Random problems that judge distsep's certificates against exact answers."""
