"""What makes a `with` block close an object."""

from abc import ABC, abstractmethod
from typing import Self


class Closable(ABC):
    """An object whose `close` never blocks, so that `with` and `async with` can both call it."""

    @abstractmethod
    def close(self) -> None:
        """Closes the object. It may be called again."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        self.close()
