"""Translation to clingo, and the searches that run in a worker process."""
