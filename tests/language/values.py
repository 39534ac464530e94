"""The slow evaluator's values. A number is an `int` or a `Fraction`, and `#inf` and `#sup` are the infinite floats."""

import math
import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
SCALARS = int | str | Fraction | datetime | float


class NoValue(Exception):
    pass


def is_number(term):
    return isinstance(term, int | Fraction)


def _number(exact):
    value = round(Fraction(exact), 18)
    return int(value) if value.denominator == 1 else value


def _seconds(span):
    return _number(Fraction(span // timedelta(microseconds=1), 10**6))


def _later(time, seconds):
    return time + timedelta(microseconds=round(Fraction(seconds) * 10**6))


def _kind(term):
    if isinstance(term, str):
        return "s" if term[0] == '"' else "?"
    return "n" if is_number(term) else "t" if isinstance(term, datetime) else "?"


def _truth(holds):
    return "true" if holds else "false"


# By name, and by the kinds of the arguments: number, time, string.
_FUNCTIONS = {
    ("+", "nn"): lambda a, b: _number(a + b),
    ("+", "tn"): _later,
    ("+", "nt"): lambda a, t: _later(t, a),
    ("-", "n"): lambda a: -a,
    ("-", "nn"): lambda a, b: _number(a - b),
    ("-", "tn"): lambda t, a: _later(t, -a),
    ("-", "tt"): lambda t, u: _seconds(t - u),
    ("*", "nn"): lambda a, b: _number(a * b),
    ("/", "nn"): lambda a, b: math.trunc(Fraction(a) / b),
    ("\\", "nn"): lambda a, b: _number(a - b * math.trunc(Fraction(a) / b)),
    ("@div", "nn"): lambda a, b: _number(Fraction(a) / b),
    ("@round", "nn"): lambda a, places: _number(round(Fraction(a), places)),
    ("@floor", "n"): math.floor,
    ("@min", "nn"): min,
    ("@max", "nn"): max,
    ("@time", "n"): lambda a: _later(EPOCH, a),
    ("@epoch", "t"): lambda t: _seconds(t - EPOCH),
    ("@length", "s"): lambda s: len(s) - 2,
    ("@upper", "s"): str.upper,
    ("@lower", "s"): str.lower,
    ("@concat", "ss"): lambda s, t: s[:-1] + t[1:],
    ("@starts_with", "ss"): lambda s, t: _truth(s[1:-1].startswith(t[1:-1])),
    ("@matches", "ss"): lambda s, t: _truth(re.search(t[1:-1], s[1:-1])),
}


def apply(name, args):
    if name == "@string":
        return args[0] if _kind(args[0]) == "s" else '"' + show(args[0]).replace('"', '\\"') + '"'
    try:
        return _FUNCTIONS[name, "".join(map(_kind, args))](*args)
    except (KeyError, ZeroDivisionError):
        raise NoValue from None


def rank(term):
    if isinstance(term, float):
        return (9,) if term > 0 else (-1,)
    if isinstance(term, tuple):
        return 4, len(term), term[0], *map(rank, term[1:])
    return {"n": 0, "t": 1, "?": 2, "s": 3}[_kind(term)], term[1:-1] if _kind(term) == "s" else term


def aggregate(function, tuples):
    weights = [each[0] for each in tuples if each]
    if function in ("#min", "#max"):
        return (
            min(weights, key=rank, default=math.inf)
            if function == "#min"
            else max(weights, key=rank, default=-math.inf)
        )
    if function in ("#sum", "#sum+"):
        return _number(sum(each for each in weights if is_number(each) and (each > 0 or function == "#sum")))
    return len(tuples)


def show(term):
    if isinstance(term, tuple):
        return f"{term[0]}({','.join(map(show, term[1:]))}{',' * (len(term) == 2 and not term[0])})"
    if isinstance(term, Fraction):
        whole, part = divmod(int(abs(term) * 10**18), 10**18)
        return f"{'-' * (term < 0)}{whole}.{part:018}".rstrip("0")
    if isinstance(term, datetime):
        return term.strftime('@time("%Y-%m-%dT%H:%M:%S' + ".%f" * bool(term.microsecond) + 'Z")')
    return {math.inf: "#sup", -math.inf: "#inf"}[term] if isinstance(term, float) else str(term)
