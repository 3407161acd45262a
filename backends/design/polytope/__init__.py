"""The set of permitted weights: linear programs over it, and projection onto it."""
