"""One file for each family of problems. The command finds them by itself.

A file has a docstring and `make(size, seed, *, options)`, which returns a `Case`. Each option has
a type and a default, and becomes a flag. `Menus` and `Blocks` make the case for the usual shapes.
"""
