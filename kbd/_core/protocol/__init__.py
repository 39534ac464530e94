"""A request on its way in and its reply on its way out: checking, encoding and deadlines."""
