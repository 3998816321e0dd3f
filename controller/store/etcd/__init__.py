"""The shared store: controllers elect a leader in etcd, and only the leader writes."""

from controller.store.etcd.store import EtcdStore, read_prefix

__all__ = ["EtcdStore", "read_prefix"]
