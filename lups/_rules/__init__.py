"""Rules lowered for evaluation, and the algebra of their instances."""
