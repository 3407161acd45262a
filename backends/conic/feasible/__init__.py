"""What the two strictly feasible methods, `log-barrier` and `dikin-newton`, have in common."""
