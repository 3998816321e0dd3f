"""A store in memory, which outlasts the controllers of one simulation."""

from collections.abc import Callable, Generator

from controller.store.contract import Changes


class MemoryStore:
    """Like a file, it has one controller, which always leads."""

    def __init__(self) -> None:
        self.records: dict[str, str] = {}

    def campaign(self) -> int:
        return 0

    def renew_lead(self) -> None:
        """There is no lease."""

    def leads(self) -> bool:
        return True

    def leader(self) -> None:
        return None

    def load(self) -> dict[str, str]:
        return dict(self.records)

    def follow(self, on_vacancy: Callable[[], None]) -> Generator[Changes, None, None]:
        yield self.load()

    def commit(self, changes: Changes, pause: Callable[[], None] = lambda: None) -> None:
        for key, text in changes.items():
            if text is None:
                self.records.pop(key, None)
            else:
                self.records[key] = text

    def close(self) -> None:
        """The records stay, for the next controller."""
