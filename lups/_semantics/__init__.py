"""One module for each semantics. A module that defines `SEMANTICS` is found by its presence here."""

import pkgutil
from importlib import import_module

from lups._errors import KbError, clip, nearest
from lups._solve.semantics import Semantics

_FOUND = [import_module(f"{__name__}.{module.name}").SEMANTICS for module in pkgutil.iter_modules(__path__)]
BY_NAME: dict[str, Semantics] = {each.name: each for each in sorted(_FOUND, key=lambda each: each.position)}


def named(name: str, code: str = "unsupported") -> Semantics:
    if name not in BY_NAME:
        hint = nearest(name, BY_NAME) or f"; there are {', '.join(BY_NAME)}"
        raise KbError(code, f"there is no semantics {clip(name, 40)!r}{hint}")
    return BY_NAME[name]
