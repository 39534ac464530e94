"""The history of every base, in SQLite or PostgreSQL. It knows nothing of what the rules mean.

Everything here is private to kbd. The stored format is versioned, and later releases open it.
"""

__all__: list[str] = []
