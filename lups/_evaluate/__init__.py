"""Rule bodies planned, compiled and run against a state: for answers, for proofs and for changes."""
