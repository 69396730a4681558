"""Whole tasks as Python functions: each reads a model, solves it and gives the plan back."""
