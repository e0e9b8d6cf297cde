"""An even sample of a stream of any length, in bounded memory."""

from typing import Generic, TypeVar

_Item = TypeVar("_Item")


class Thinned(Generic[_Item]):
    """Keeps every item, then every second one, then every fourth, so as to hold at most `capacity`."""

    def __init__(self, capacity: int) -> None:
        self.items: list[_Item] = []
        self._capacity, self._stride, self._count = capacity, 1, 0

    def add(self, item: _Item) -> None:
        if self._count % self._stride == 0:
            self.items.append(item)
            if len(self.items) > self._capacity:
                del self.items[1::2]
                self._stride *= 2
        self._count += 1
