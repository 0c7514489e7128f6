"""What every kind of pool offers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a task whose worker died under it, and again when it was retried."""

    reason: str


class Pool(Protocol):
    def completed(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """Each task's index and result, as it ends."""

    def close(self) -> None: ...
