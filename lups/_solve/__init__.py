"""Reasoning in one state under one semantics, and the choice of when to call clingo."""
