"""TLS to etcd: checking our own files, and finding out why a member hangs up on us.

etcd's JSON gateway uses etcd's own certificate as a client, so that must allow client
authentication.
"""

import socket
import ssl
from pathlib import Path
from typing import NoReturn

import requests

from controller.store.contract import StoreError
from controller.store.members import EtcdCredentials, Members

_WRONG_NAME = (62, 64)  # OpenSSL's codes for a host name and an IP address that do not match
_WRONG_TIME = (9, 10)  # not yet valid, and expired


def open_session(members: Members) -> requests.Session:
    """Each new connection reads the files afresh, so they can be replaced while we run."""
    session, given = requests.Session(), members.credentials
    session.trust_env = False  # A proxy meant for the web must not get our traffic.
    if members.uses_tls:
        _context(given)
        session.verify = given.ca
        session.cert = (given.cert, given.key or given.cert) if given.cert else None
    return session


def find_mistake(members: Members, member: int, timeout: float) -> str | None:
    """What is wrong between us and a member that takes no request, if it has to do with TLS.

    The failed request does not tell: whatever the cause, it mostly sees the connection close.
    """
    address = members.addresses[member]
    try:
        if members.uses_tls:
            return _mistake_in_tls(address, members.credentials, timeout)
        if _speaks_tls(address, timeout):
            return "It speaks TLS: write etcds:// in `store`, and set etcd_ca."
    except StoreError as error:
        return str(error)
    except OSError:  # It is out of reach.
        pass
    return None


def _context(given: EtcdCredentials) -> ssl.SSLContext:
    for name, file in {"ca": given.ca, "cert": given.cert, "key": given.key}.items():
        try:
            if file:
                Path(file).open("rb").close()
        except OSError as error:
            raise StoreError(f"Cannot read etcd_{name}, {file}: {error.strerror}.") from None
    key = given.key or given.cert

    def refuse_passphrase() -> NoReturn:  # OpenSSL would ask for it on the terminal.
        raise StoreError(f"The key in {key} is encrypted. Give etcd_key without a passphrase.")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(given.ca)
    except ssl.SSLError:
        raise StoreError(f"etcd_ca, {given.ca}, holds no certificate in PEM form.") from None
    try:
        if given.cert:
            context.load_cert_chain(given.cert, key, refuse_passphrase)
    except ssl.SSLError:
        raise StoreError(
            f"etcd_cert and etcd_key ({given.cert}, {given.key or 'unset'}) are not a "
            "certificate and its own key, in PEM form."
        ) from None
    return context


def _mistake_in_tls(address: tuple[str, int], given: EtcdCredentials, timeout: float) -> str | None:
    context = _context(given)
    try:
        with (
            socket.create_connection(address, timeout) as plain,
            context.wrap_socket(plain, server_hostname=address[0]) as secured,
        ):
            secured.recv(1)  # In TLS 1.3, the verdict on our certificate follows the handshake.
    except ssl.SSLCertVerificationError as error:
        if error.verify_code in _WRONG_NAME:
            return (
                f"Its certificate is not for the name {address[0]}. In `store`, use a name or "
                "address that the certificate lists."
            )
        if error.verify_code in _WRONG_TIME:
            return f"Its {error.verify_message}. Renew it, or set this machine's clock."
        return f"etcd_ca, {given.ca}, does not vouch for its certificate ({error.verify_message})."
    except (ssl.SSLError, ConnectionResetError) as error:
        if "alert" in str(error) and ("certificate" in str(error) or "unknown ca" in str(error)):
            if not given.cert:
                return "It wants a client certificate: set etcd_cert and etcd_key."
            return (
                f"It does not accept etcd_cert, {given.cert}. That must be in date, allow client "
                "authentication, and come from a CA in etcd's --trusted-ca-file."
            )
        if _speaks_plain_http(address, timeout):
            return "It speaks plain HTTP: turn on TLS in etcd, or write etcd:// in `store`."
    return None


def _speaks_plain_http(address: tuple[str, int], timeout: float) -> bool:
    with socket.create_connection(address, timeout) as plain:
        plain.sendall(b"GET /version HTTP/1.0\r\n\r\n")
        return b"etcdserver" in plain.recv(4096)


def _speaks_tls(address: tuple[str, int], timeout: float) -> bool:
    trusting_nobody = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        with socket.create_connection(address, timeout) as plain:
            trusting_nobody.wrap_socket(plain, server_hostname=address[0]).close()
    except ssl.SSLCertVerificationError:  # It showed a certificate.
        return True
    return False
