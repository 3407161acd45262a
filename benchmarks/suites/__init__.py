"""One module per suite. Each has `run()`, which yields the `Section`s of the report."""
