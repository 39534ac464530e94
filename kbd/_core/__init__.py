"""Requests in, replies out: the language joined to its storage, with or without a socket in front.

`service.py` is the way in. Each folder imports only those below it:

operations   the table of operations, and how a request reaches its handler
lifecycle    creating, loading, following, forking, pruning, erasing and unloading bases
history      deriving a base's states again from its log
reading      queries, listings and feeds
writing      the write queue, commits and the clock
bases        one loaded base, and its checkpointer
log          log entries, their index, and searches
protocol     fields, encoding, and the state of one request
scheduling   fair shares of threads, memory and worker processes
"""
