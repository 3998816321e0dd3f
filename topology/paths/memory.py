"""The limit on a table's size."""

from topology.network import NetworkError
from topology.paths.threads import native

DEFAULT_LIMIT = 4 * 2**30


class TableTooLargeError(NetworkError):
    """The table would need more memory than its limit allows."""


class Budget:
    """The bytes that one table may take, shared by the threads that fill it."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self._spent = 0.0
        self._lock = native.allocate_lock()

    def require(self, size: float) -> None:
        """Refuse a table of ``size`` bytes unless it fits."""
        if size > self.limit:
            raise TableTooLargeError(
                f"the table would take {_amount(size)} or more, over the limit of "
                f"{_amount(self.limit)}: ask topology.single_source for one source at a time, "
                "or raise memory_limit"
            )

    def spend(self, size: float) -> None:
        with self._lock:
            self._spent += size
            self.require(self._spent)


def _amount(size: float) -> str:
    for unit, scale in (("GiB", 2**30), ("MiB", 2**20), ("KiB", 2**10)):
        if size >= scale:
            return f"{size / scale:.1f} {unit}"
    return f"{size:.0f} bytes"
