"""What a store keeps under its prefix."""

import re

from controller.store.contract import StoreError
from controller.store.etcd.gateway import Entry, Gateway, first_entries, get, get_any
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


def check_vacant(gateway: Gateway, keys: Keys, deadline: float) -> None:
    """Raise if a new store's keys could be taken for another's records or journal, or the reverse.

    Elsewhere, one prefix may lie inside another.
    """
    reads = {"success": [get(keys.format), get_any(keys.records), get_any(keys.journal)]}
    version, *taken = first_entries(gateway.call("kv/txn", reads, deadline))
    if version:  # Another controller has just made the store.
        return
    if found := next(filter(None, taken), None):
        raise StoreError(
            f"There is no store at {keys.prefix} in etcd, as {keys.format} is missing, yet "
            f"{found.key} is in use. Choose another prefix."
        )
    if inside := re.search(r"./(records|journal)/", keys.prefix):
        raise StoreError(
            f"A store at {keys.prefix} in etcd would lie in the {inside[1]} of one at "
            f"{keys.prefix[: inside.start(1)]}. Choose another prefix."
        )


def check_format(entry: Entry | None) -> None:
    """Raise unless the format key is absent, or has a version that this fitroute reads."""
    if entry is None:
        return
    if not re.fullmatch(rb"[1-9][0-9]{0,8}", entry.value):
        raise StoreError(f"{entry.key} in etcd is not a fitroute store's. Choose another prefix.")
    if (version := int(entry.value)) > FORMAT:
        raise StoreError(too_new(f"The store in etcd ({entry.key})", version))
