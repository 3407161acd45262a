"""The named models and their results, a file per family."""
