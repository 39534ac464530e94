"""`kbd console`: a web page, and the small server through which it is a client of the daemon."""
