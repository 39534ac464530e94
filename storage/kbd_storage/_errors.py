"""Failures of the database. Their messages are safe to show: none holds a password."""


class StorageError(Exception):
    """`transient` says that the same request may well succeed if it is sent again."""

    def __init__(self, message: str, *, transient: bool = False) -> None:
        super().__init__(message)
        self.transient = transient


class Conflict(Exception):
    """Another writer has taken that state, key or name, or the log is not the one that the write builds on."""


class Unsettled(StorageError):
    """The connection broke during a write, which may or may not have been committed."""


class Damaged(StorageError):
    """Something stored is missing or fails its check. `state` is the update at fault, if it is the log itself."""

    def __init__(self, what: str, state: int | None = None) -> None:
        super().__init__(f"the database is damaged: {what}; restore a backup")
        self.what, self.state = what, state


class Blocked(StorageError):
    """A lock or a connection was not to be had in time. Nothing was written."""

    def __init__(self, message: str) -> None:
        super().__init__(message, transient=True)
