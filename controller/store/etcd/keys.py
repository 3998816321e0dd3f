"""What a store keeps under its prefix."""

import re

from controller.store.contract import StoreError
from controller.store.etcd.gateway import Entry
from controller.store.versions import NEWEST_FORMAT, OLDEST_FORMAT, too_new


class Keys:
    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.format = prefix + "format"
        self.leader = prefix + "leader"  # The leader's URL, on its lease.
        self.stamp = prefix + "stamp"  # A random value that each write replaces.
        self.records = prefix + "records/"
        self.journal = prefix + "journal/"  # A large commit in slices, until it is applied.
        self.seal = prefix + "seal"  # Present once the journal is whole.


def read_format(entry: Entry | None) -> int:
    """The version in the format key. Raises unless this fitroute reads it."""
    if entry is None:
        return OLDEST_FORMAT
    if not re.fullmatch(rb"[1-9][0-9]{0,8}", entry.value):
        raise StoreError(f"{entry.key} in etcd is not a fitroute store's. Choose another prefix.")
    if (version := int(entry.value)) > NEWEST_FORMAT:
        raise StoreError(too_new(f"The store in etcd ({entry.key})", version))
    return version
