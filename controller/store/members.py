"""Where etcd's members are, and what it takes to be let in."""

from dataclasses import dataclass, field
from typing import Self

from controller.settings import Settings
from controller.store.contract import StoreError


@dataclass(frozen=True)
class EtcdCredentials:
    """The settings whose names begin with ``etcd_``. The first three are paths of PEM files."""

    ca: str = ""
    cert: str = ""
    key: str = ""
    user: str = ""
    password: str = field(default="", repr=False)

    @classmethod
    def of(cls, settings: Settings) -> Self:
        files = settings.etcd_ca, settings.etcd_cert, settings.etcd_key
        return cls(*files, settings.etcd_user, settings.etcd_password)


@dataclass(frozen=True)
class Members:
    addresses: tuple[tuple[str, int], ...]
    uses_tls: bool = False
    credentials: EtcdCredentials = field(default_factory=EtcdCredentials)

    def __post_init__(self) -> None:
        given = self.credentials
        if self.uses_tls and not given.ca:
            raise StoreError("etcds:// needs etcd_ca: the CA that signed etcd's certificates.")
        if not self.uses_tls and (given.ca or given.cert or given.key):
            raise StoreError(
                "etcd:// is plain HTTP. Write etcds:// for TLS, or unset etcd_ca, etcd_cert and "
                "etcd_key."
            )
        if given.key and not given.cert:
            raise StoreError("etcd_key is set without its certificate. Set etcd_cert too.")
        if bool(given.user) != bool(given.password):
            raise StoreError("Set both etcd_user and etcd_password, or neither.")

    def __str__(self) -> str:
        return ",".join(f"{host}:{port}" for host, port in self.addresses)
