"""The kinds of query, each answered as the plain data that goes on the wire."""
