"""Goal-directed reasoning in one state, and the choice of when to call clingo."""
