"""Fair sharing. A scarce resource goes to keys in turn, and within a key to its connections in turn."""

from collections import Counter, deque
from collections.abc import Callable, Collection
from itertools import count
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")
_numbers = count(1)


class Sender:
    """One connection. Without keys, `key` is empty. `token` is the hash of the HTTP token that stood for the key."""

    __slots__ = ("key", "number", "token")

    def __init__(self, key: str = "") -> None:
        self.key, self.number = key, next(_numbers)
        self.token: str | None = None


# The sender of the daemon's own work. No real key can have this name.
DAEMON = Sender("(daemon)")


class Holder(Protocol):
    """A request or a call that holds one unit of a resource, or waits for one."""

    @property
    def sender(self) -> Sender: ...

    @property
    def started(self) -> float: ...


H = TypeVar("H", bound=Holder)


def by_share(holders: Collection[Holder]) -> Callable[[Sender], tuple[int, int]]:
    """A sort key for senders: how much the sender's key holds, and then how much its connection does."""
    keys, held = Counter(each.sender.key for each in holders), Counter(each.sender for each in holders)
    return lambda sender: (keys[sender.key], held[sender])


def holding_more(holders: Collection[H], newcomer: Sender, margin: int) -> list[H]:
    """The holders whose key has at least `margin` more than the newcomer's, largest share and newest first.

    Within the newcomer's own key, connections are compared instead.
    """
    share = by_share(holders)
    own_key, own_connection = share(newcomer)

    def lead(sender: Sender) -> int:
        key, connection = share(sender)
        return connection - own_connection if sender.key == newcomer.key else key - own_key

    found = [each for each in holders if lead(each.sender) >= margin]
    return sorted(found, key=lambda each: (share(each.sender), each.started), reverse=True)


def must_yield(holders: Collection[H], newcomer: Sender) -> H | None:
    """Choose the holder to evict: the newest one of a key or a connection that holds two more than the newcomer."""
    return next(iter(holding_more(holders, newcomer, 2)), None)


def displaced(holders: Collection[H], newcomer: Holder, margin: int) -> H | None:
    """Choose the holder to evict: among those with the largest share, the one that started closest to the newcomer.

    A flood therefore evicts its own requests, and not those that came before or after it.
    """
    share = by_share(holders)
    rivals = holding_more(holders, newcomer.sender, margin)
    return max(rivals, key=lambda each: (share(each.sender), -abs(each.started - newcomer.started)), default=None)


def first_in_line(waiting: Collection[H], holders: Collection[Holder]) -> H:
    """Choose the waiter to serve next: the oldest of those whose senders hold least."""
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
        """Undo a `take`, so that the item comes next. To put back several, go in reverse order."""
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
