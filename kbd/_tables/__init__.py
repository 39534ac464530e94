"""Tables in and out: from the files that people save to facts, and from answers to files."""
