"""The diagonal form: the largest diagonal that can be taken from a matrix while it stays PSD."""
