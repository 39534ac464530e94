"""The release's number, on a floor that every other can import."""

__version__ = "0.1.0"
