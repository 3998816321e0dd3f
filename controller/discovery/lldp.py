"""Our probes: LLDP frames that end in a timestamp and a keyed signature.

Only frames that we made are ever read, and their layout is fixed, so one ``struct`` does. It
also means that no parser looks at a frame before its signature has been checked.

The key never leaves the controller, so a host can neither forge a probe nor replay an old one.
"""

import secrets
import struct
from hashlib import blake2s
from typing import NamedTuple

from controller.discovery.frame import past_tags
from controller.model.elements import Port
from controller.model.names import mac_bytes

ETH_TYPE = 0x88CC
FALLBACK_TYPE = 0x88B6
"""IEEE's second EtherType for local use. The same frame has it where a switch keeps LLDP."""
FRESH = "03:66:69:74:00:01"
"""The destination MAC of a probe. A plain bridge would drop LLDP's own group address."""
SPENT = "03:66:69:74:00:02"
"""A switch rewrites a probe's destination to this as it hands it to its controllers. If another
application floods the probe, the next switch drops it, so two links never look like one."""
KNOCK, SPENT_KNOCK = "03:66:69:74:00:05", "03:66:69:74:00:03"
"""The same two for a *knock*: a probe from a port without a link. A switch with our rules also
sends it straight back. That *echo* reveals the switch even while it is not connected to us."""
ANY_SPENT = (SPENT, "ff:ff:ff:ff:ff:fe")
_DESTINATIONS = tuple(map(mac_bytes, (FRESH, SPENT, KNOCK, SPENT_KNOCK)))
_LOCALLY_ASSIGNED = 7
_COMPANY_ID = bytes.fromhex("026669")  # from the locally administered range
_TIME_TO_LIVE = 120
_SIGNATURE_SIZE = 16
_END = b"\0\0"
_DESTINATION_SIZE = 6  # not signed, since switches change it
# Ethernet, then the TLVs: chassis id, port id, time to live, and ours up to its signature.
_SIGNED = struct.Struct("!6s6sH HB21s HB8s HH H3sBd")
_SIZE = _SIGNED.size + _SIGNATURE_SIZE + len(_END)


class Probe(NamedTuple):
    port: Port
    sent_at: float


def _tlv(kind: int, length: int) -> int:
    return kind << 9 | length


def is_lldp(frame: bytes) -> bool:
    """LLDP, tagged or not, or any frame to a probe's address: what the switches' rules match."""
    return frame.startswith(_DESTINATIONS) or past_tags(frame)[0] == ETH_TYPE


def was_fresh(frame: bytes) -> bool:
    return frame.startswith(mac_bytes(SPENT))


def was_knock(frame: bytes) -> bool:
    return frame.startswith(mac_bytes(SPENT_KNOCK))


class Signer:
    """The key lives and dies with its controller, so there is nothing to configure or leak."""

    def __init__(self) -> None:
        self._key = secrets.token_bytes(32)

    def _sign(self, signed: bytes) -> bytes:
        covered = signed[_DESTINATION_SIZE:]
        return blake2s(covered, key=self._key, digest_size=_SIGNATURE_SIZE).digest()

    def write(
        self, probe: Probe, port_mac: str, to: str = FRESH, eth_type: int = ETH_TYPE
    ) -> bytes:
        signed = _SIGNED.pack(
            *(mac_bytes(to), mac_bytes(port_mac), eth_type),
            *(_tlv(1, 22), _LOCALLY_ASSIGNED, b"dpid:%016x" % probe.port.dpid),
            *(_tlv(2, 9), _LOCALLY_ASSIGNED, b"%08x" % probe.port.port),
            *(_tlv(3, 2), _TIME_TO_LIVE),
            *(_tlv(127, 12 + _SIGNATURE_SIZE), _COMPANY_ID, 1, probe.sent_at),
        )
        return signed + self._sign(signed) + _END

    def read(self, frame: bytes) -> Probe | str:
        """The probe, or why the frame is not one: "truncated", "foreign" or "forged"."""
        ours = frame[_SIGNED.size - 12 : _SIGNED.size - 9] == _COMPANY_ID
        if len(frame) < _SIZE:
            return "truncated" if ours or len(frame) < 60 else "foreign"
        if not ours:
            return "foreign"
        signed, signature = frame[: _SIGNED.size], frame[_SIGNED.size : _SIZE - len(_END)]
        if not secrets.compare_digest(signature, self._sign(signed)):
            return "forged"
        fields = _SIGNED.unpack(signed)
        return Probe(Port(int(fields[5][5:], 16), int(fields[8], 16)), fields[-1])
