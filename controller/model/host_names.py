"""The names that users have given to hosts."""

from dataclasses import dataclass, field


@dataclass
class HostNames:
    """Each stands for one IP or MAC address, whether or not a host has that now."""

    by_address: dict[str, str] = field(default_factory=dict)
    addresses: dict[str, str] = field(default_factory=dict)  # by name

    def set(self, address: str, name: str | None) -> None:
        """Give the address this name in place of any other, or with None, no name."""
        if (old := self.by_address.pop(address, None)) is not None:
            del self.addresses[old]
        if name is not None:
            self.by_address[address], self.addresses[name] = name, address
