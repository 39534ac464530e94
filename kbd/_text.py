"""Users' text, made safe for a terminal or a log."""


def printable(text: str, keep: str = "") -> str:
    """Escape control characters, which could move the cursor or forge a line, except those in `keep`."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in keep or c in "\xa0\u200c\u200d" else ascii(c)[1:-1] for c in text)
