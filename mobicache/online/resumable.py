"""An iterator that can be copied and pickled in the middle of an iteration. A generator cannot."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, Generic, TypeVar

Item = TypeVar("Item")


class ResumableIterator(Generic[Item]):
    """Iterate over several iterables in turn, each of which must give the same items on every pass.

    A copy stores only its position. When it is first asked for an item, it starts a new pass and skips to there.

    >>> import copy
    >>> numbers = ResumableIterator(range(2), [7])
    >>> next(numbers), list(copy.deepcopy(numbers)), list(numbers)
    (0, [1, 7], [1, 7])
    """

    def __init__(self, *iterables: Iterable[Item]) -> None:
        self._iterables, self._position = iterables, 0
        self._items: Iterator[Item] | None = None

    def __iter__(self) -> Iterator[Item]:
        return self

    def __next__(self) -> Item:
        if self._items is None:
            self._items = islice(chain(*self._iterables), self._position, None)
        self._position += 1
        return next(self._items)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_items": None}
