"""The LUPS* language and its meaning, with no socket, database or clock.

Everything here is private to kbd. Programs use `kbd_client`, or `kbd.open` to work in process.
"""

__all__: list[str] = []
