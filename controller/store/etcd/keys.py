"""What a store keeps under its prefix."""

import re

from controller.store.contract import StoreError
from controller.store.etcd.gateway import Entry
from controller.store.versions import FORMAT, too_new


class Keys:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.format = prefix + "format"
        self.leader = prefix + "leader"  # The leader's URL, on its lease.
        self.stamp = prefix + "stamp"  # A random value that each write replaces.
        self.records = prefix + "records/"
        self.journal = prefix + "journal/"  # A large commit in slices, until it is applied.
        self.seal = prefix + "seal"  # Present once the journal is whole.


def check_format(entry: Entry | None) -> None:
    """Raise unless the format key is absent, or has a version that this fitroute reads."""
    if entry is None:
        return
    if not re.fullmatch(rb"[1-9][0-9]{0,8}", entry.value):
        raise StoreError(f"{entry.key} in etcd is not a fitroute store's. Choose another prefix.")
    if (version := int(entry.value)) > FORMAT:
        raise StoreError(too_new(f"The store in etcd ({entry.key})", version))
