"""The conic form: block semidefinite programs, with an optional quadratic term."""
