"""Graph walks that use no recursion, since rules can chain a million deep."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

N = TypeVar("N", bound=Hashable)


def reachable(starts: Iterable[N], successors: Callable[[N], Iterable[N]]) -> set[N]:
    found = set(starts)
    stack = list(found)
    while stack:
        for node in successors(stack.pop()):
            if node not in found:
                found.add(node)
                stack.append(node)
    return found


def components(starts: Iterable[N], successors: Callable[[N], Iterable[N]]) -> Iterator[list[N]]:
    """Yield the strongly connected components, each after all that it reaches. This is Tarjan's algorithm."""
    low: dict[N, int] = {}
    pending: list[N] = []
    finished = 1 << 62
    for start in starts:
        if start in low:
            continue
        low[start] = len(low)
        path = [(start, low[start], len(pending), iter(successors(start)))]
        pending.append(start)
        while path:
            node, number, height, rest = path[-1]
            for following in rest:
                if following not in low:
                    low[following] = len(low)
                    path.append((following, low[following], len(pending), iter(successors(following))))
                    pending.append(following)
                    break
                low[node] = min(low[node], low[following])
            else:
                path.pop()
                if low[node] == number:
                    component = pending[height:]
                    del pending[height:]
                    low.update(dict.fromkeys(component, finished))
                    yield component
                else:
                    low[path[-1][0]] = min(low[path[-1][0]], low[node])
