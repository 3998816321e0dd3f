"""Where flows and capacity overrides outlive the controller: a SQLite file, or etcd."""

from controller.store.contract import NotLeaderError, Store, StoreError
from controller.store.location import default_location, open_store
from controller.store.members import EtcdCredentials

__all__ = [
    "EtcdCredentials",
    "NotLeaderError",
    "Store",
    "StoreError",
    "default_location",
    "open_store",
]
