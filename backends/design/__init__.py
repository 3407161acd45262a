"""The design form: a criterion of a weighted sum of rank-one matrices, dual to an enclosing body."""
