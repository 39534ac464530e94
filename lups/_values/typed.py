"""Values as the plain data of typed answers. Each form is also a parameter that gives the same value back."""

from datetime import datetime
from decimal import Decimal
from typing import assert_never

from lups._values.functions import TRUTH_NAMES
from lups._values.kinds import Value, is_string, show_value, unquote

_BOOLEANS = {name: truth for truth, name in TRUTH_NAMES.items()}


def typed_value(value: Value) -> object:
    match value:
        case int() | datetime():
            return value
        case str():
            return unquote(value) if is_string(value) else _BOOLEANS.get(value, {"term": value})
        case Decimal():
            return {"decimal": show_value(value)}
        case tuple() | float():
            return {"term": show_value(value)}
        case _:
            assert_never(value)
