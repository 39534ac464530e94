"""Fair shares. Whatever is scarce goes to keys in turn, and within a key to its connections in turn."""

from collections import Counter, deque
from collections.abc import Callable, Collection
from itertools import count
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")
_numbers = count(1)


class Sender:
    """One connection. Where there are no keys, all have the empty one. `token` is the hash of one that stood for it."""

    __slots__ = ("key", "number", "token")

    def __init__(self, key: str = "") -> None:
        self.key, self.number = key, next(_numbers)
        self.token: str | None = None


# Stands for the daemon's own work. No key is spelt like this.
DAEMON = Sender("(daemon)")


class Holder(Protocol):
    @property
    def sender(self) -> Sender: ...

    @property
    def started(self) -> float: ...


H = TypeVar("H", bound=Holder)


def by_share(holders: Collection[Holder]) -> Callable[[Sender], tuple[int, int]]:
    """Sorts by what one's key, and then one's connection, holds."""
    keys, held = Counter(each.sender.key for each in holders), Counter(each.sender for each in holders)
    return lambda sender: (keys[sender.key], held[sender])


def holding_more(holders: Collection[H], newcomer: Sender, margin: int) -> list[H]:
    """Those whose key, or within the newcomer's key whose connection, holds `margin` more. Most and newest first."""
    share = by_share(holders)
    own_key, own_connection = share(newcomer)

    def lead(sender: Sender) -> int:
        key, connection = share(sender)
        return connection - own_connection if sender.key == newcomer.key else key - own_key

    found = [each for each in holders if lead(each.sender) >= margin]
    return sorted(found, key=lambda each: (share(each.sender), each.started), reverse=True)


def must_yield(holders: Collection[H], newcomer: Sender) -> H | None:
    """Who gives way when there is no room: the newest of a key, or else a connection, that holds two more."""
    return next(iter(holding_more(holders, newcomer, 2)), None)


def displaced(holders: Collection[H], newcomer: Holder, margin: int) -> H | None:
    """Of those who hold most, the nearest in age. So a flood displaces its own, and not who came before or after it."""
    share = by_share(holders)
    rivals = holding_more(holders, newcomer.sender, margin)
    return max(rivals, key=lambda each: (share(each.sender), -abs(each.started - newcomer.started)), default=None)


def first_in_line(waiting: Collection[H], holders: Collection[Holder]) -> H:
    """The oldest of those who hold least."""
    share = by_share(holders)
    return min(waiting, key=lambda each: (share(each.sender), each.started))


class FairQueue(Generic[T]):
    """A queue in which keys and connections take turns, and each connection's items keep their order."""

    def __init__(self) -> None:
        self._keys: deque[str] = deque()
        self._senders: dict[str, deque[Sender]] = {}
        self._items: dict[Sender, deque[T]] = {}

    def __bool__(self) -> bool:
        return bool(self._items)

    def __contains__(self, sender: Sender) -> bool:
        return sender in self._items

    def add(self, sender: Sender, item: T, *, ahead: bool = False) -> None:
        """With `ahead`, a connection that has nothing waiting goes before the others of its key."""
        self._queue(sender, ahead).append(item)

    def put_back(self, sender: Sender, item: T) -> None:
        """Undo a `take`, so that the item is next. Several are put back in reverse."""
        self._queue(sender, True).appendleft(item)
        _to_front(self._senders[sender.key], sender)
        _to_front(self._keys, sender.key)

    def _queue(self, sender: Sender, ahead: bool) -> deque[T]:
        items = self._items.get(sender)
        if items is None:
            items = self._items[sender] = deque()
            senders = self._senders.get(sender.key)
            if senders is None:
                senders = self._senders[sender.key] = deque()
                self._keys.append(sender.key)
            (senders.appendleft if ahead else senders.append)(sender)
        return items

    def take(self) -> T:
        key = self._keys.popleft()
        senders = self._senders[key]
        sender = senders.popleft()
        items = self._items[sender]
        item = items.popleft()
        if items:
            senders.append(sender)
        else:
            del self._items[sender]
        if senders:
            self._keys.append(key)
        else:
            del self._senders[key]
        return item


def _to_front(line: deque[T], member: T) -> None:
    if line[0] != member:
        line.remove(member)
        line.appendleft(member)
