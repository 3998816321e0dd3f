"""What a store keeps under its prefix."""

from controller.store.contract import FORMAT_VERSION, StoreError
from controller.store.etcd.gateway import Entry


class Keys:
    def __init__(self, prefix: str) -> None:
        self.format = prefix + "format"
        self.leader = prefix + "leader"  # The leader's URL, on its lease.
        self.stamp = prefix + "stamp"  # A random value that each write replaces.
        self.records = prefix + "records/"
        self.journal = prefix + "journal/"  # A large commit in slices, until it is applied.
        self.seal = prefix + "seal"  # Present once the journal is whole.


def check_format(entry: Entry | None) -> None:
    if entry is None or entry.value == str(FORMAT_VERSION).encode():
        return
    if entry.value.isdigit():
        raise StoreError(
            f"The store in etcd has format {entry.value.decode()} ({entry.key}), and this "
            f"fitroute reads format {FORMAT_VERSION}. Upgrade fitroute."
        )
    raise StoreError(f"{entry.key} in etcd is not a fitroute store's. Choose another prefix.")
