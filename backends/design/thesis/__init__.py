"""The first-order methods of Ahipaşaoğlu's thesis (2009), which move one weight at a time."""
