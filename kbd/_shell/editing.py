"""Highlighting, completion, and knowing when a statement is whole."""

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.lexers import Lexer
from prompt_toolkit.styles import Style

from lups._api import BUILTINS, SEMANTICS, Aggregator, QueryKind

KEYWORDS = (
    "assert",
    "retract",
    "always",
    "cancel",
    "event",
    "when",
    "not",
    "constraint",
    "require",
    "undo",
    "restore",
    "other",
    *QueryKind,
    "at",
    "under",
    "from",
    "to",
    "until",
    "for",
    "order by",
    "desc",
    "limit",
)
# These shell commands also work without their backslash. To store such a word as a fact, write `assert` before it.
COMMANDS = ("help", "quit", "exit", "status", "rules", "predicates", "log")
STYLE = Style.from_dict(
    {
        "keyword": "ansiblue bold",
        "variable": "ansiyellow",
        "string": "ansigreen",
        "number": "ansicyan",
        "comment": "ansibrightblack italic",
        "prompt": "bold",
    }
)
# These tokens are looser than those of the language's own lexer, since what is being typed is seldom well formed.
_TOKENS = re.compile(
    rf"""(?P<comment>%\*.*?(?:\*%|\Z)|%[^\n]*) | (?P<string>"(?:[^"\\\n]|\\.)*"?) | (?P<number>\d+(?:\.\d+)?)
       | (?P<keyword>(?:{"|".join(map(re.escape, KEYWORDS))})(?![\w'(])|[@\#]\w*)
       | (?P<variable>_*[A-Z][\w']*|_(?!\w)) | [\w']+ | .""",
    re.VERBOSE | re.DOTALL,
)


class Highlighter(Lexer):
    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        lines: list[StyleAndTextTuples] = [[]]
        for part in _TOKENS.finditer(document.text):
            for number, text in enumerate(part[0].split("\n")):
                if number:
                    lines.append([])
                lines[-1].append((f"class:{part.lastgroup}" if part.lastgroup else "", text))
        return lines.__getitem__


def bare_command(text: str) -> str | None:
    word = text.strip().rstrip(".;")
    return word if word in COMMANDS else None


def ends_as_question(text: str) -> bool:
    code = [part[0] for part in _TOKENS.finditer(text) if part.lastgroup != "comment" and not part[0].isspace()]
    return code[-1:] == ["?"]


def is_whole(text: str) -> bool:
    """Whether Enter should send the text, rather than start a new line. Enter on an empty line sends it anyway."""
    parts = [part for part in _TOKENS.finditer(text) if not part[0].isspace()]
    if parts and parts[-1][0].startswith("%*") and not parts[-1][0].endswith("*%"):
        return False
    code = [part[0] for part in parts if part.lastgroup != "comment"]
    if not code or text.lstrip().startswith("\\") or bare_command(text):
        return True
    # A weak constraint goes on after its full stop.
    if weak := sum(pair == (":", "~") for pair in pairwise(code)):
        ends = code[-1] == "]" or (code.count("]") == weak and code[-1] in ".}")
        return (ends and code.count("{") <= code.count("}")) or text.endswith("\n")
    # A brace that closes an aggregate ends nothing.
    return code.count("{") <= code.count("}") and (
        code[-1] in (".?}" if code[0] == "{" else ".?") or text.endswith("\n")
    )


class Words(Completer):
    """Completes keywords, functions and predicates. `predicates` gives those of the base, as name/arity."""

    def __init__(self, predicates: Callable[[], list[str]]) -> None:
        self._predicates = predicates

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        before = document.text_before_cursor
        parts = list(_TOKENS.finditer(before))
        if parts and parts[-1].lastgroup in ("string", "comment"):
            return
        word = parts[-1][0] if parts and re.match(r"[@#]|[^\W\d_]", parts[-1][0]) else ""
        if re.search(r"\bunder\s+\w*$", before):
            choices = [(name, "semantics") for name in SEMANTICS]
        elif word.startswith("@"):
            choices = [(name + "(", f"{each.usage}: {each.summary}") for name, each in BUILTINS.items()]
        elif word.startswith("#"):
            choices = [(each.value + "{", "aggregate") for each in Aggregator]
            choices += [("#now", "the present time"), ("#defined ", "declares a predicate")]
            if re.search(r"(^|[.{\]]|assert|retract)\s*#\w*$", before):
                choices += [("#minimize{", "what `optimal` seeks"), ("#maximize{", "what `optimal` seeks")]
                choices += [("#show ", "what `models` lists")]
        else:
            names = ((*each.lstrip("-").rpartition("/")[::2], each) for each in self._predicates())
            choices = [(name + "(" * (arity != "0"), each) for name, arity, each in names]
            choices += [(keyword + " ", "keyword") for keyword in KEYWORDS]
        for text, kind in dict(choices).items():
            if text.startswith(word):
                yield Completion(text, -len(word), display=text.rstrip("({ "), display_meta=kind)
