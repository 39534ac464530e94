"""Failures of the database. Their messages are safe to show: none holds a password."""


class StorageError(Exception):
    """`transient` says that the same request may well succeed if it is sent again."""

    def __init__(self, message: str, *, transient: bool = False) -> None:
        super().__init__(message)
        self.transient = transient


class Conflict(Exception):
    """Another writer has taken that state, key or name."""


class Unsettled(StorageError):
    """The connection broke during a write, which may or may not have been committed."""
