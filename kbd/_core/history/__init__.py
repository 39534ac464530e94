"""Deriving a base's states again from its log, to verify, repair, replay or erase."""
