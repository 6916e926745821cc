"""What makes a `with` block close an object."""

from abc import ABC, abstractmethod
from typing import Self


class Closable(ABC):
    """An object that `with` and `async with` close. If `close` may block, use `BlockingClosable`."""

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


class BlockingClosable(Closable):
    """An object whose `close` may block, so that `async with` must await `close_async` instead."""

    @abstractmethod
    async def close_async(self) -> None:
        """The asyncio form of `close`."""

    async def __aexit__(self, *exception: object) -> None:
        await self.close_async()
