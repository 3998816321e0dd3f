"""Meters whose buckets hold a second of their rate more than they are set to.

The kernel datapath had those until Linux 5.13. So large a burst overflows a link's queue. The
kernel adds the rate and the burst size as 32-bit numbers, so a burst size from which the rate was
subtracted in the same way gives just the bucket that is wanted. On any other switch that would be
a bucket without a limit, so it is tried out at each connection.
"""

import logging

from controller.openflow import encoding
from controller.openflow.connection import Connection
from controller.openflow.framework import PROTOCOL, parser
from controller.rules.items import CONTROLLER, TABLE, Meter, Rule, match
from controller.rules.layout import PORTS

LOG = logging.getLogger("fitroute")
_ETH_TYPE = 0x88B5  # for local experiments
_FRAME = bytes(12) + _ETH_TYPE.to_bytes(2) + bytes(1000)
_KBPS, _BURST_KBIT = 1000, 1
"""The frame never fits this bucket, and always fits a second of this rate."""


def adds_rate(connection: Connection, free_id: int) -> bool:
    """Whether the switch's buckets are too large in just this way. It takes two round trips."""
    meter = Meter(connection.dpid, free_id, _KBPS, _BURST_KBIT)
    if _drops_frame(connection, meter) is not False:
        return False
    if _drops_frame(connection, encoding.with_seconds_in_bucket(meter, -1)):
        message = "Switch %016x adds a second to each meter's bucket, so it is given smaller ones"
        LOG.info(message, connection.dpid)
        return True
    message = "Switch %016x passes larger bursts than its meters are set to. Flows may lose packets"
    LOG.warning(message, connection.dpid)
    return False


def _drops_frame(connection: Connection, meter: Meter) -> bool | None:
    """None if the meter never saw it. The frame goes to no port."""
    fields = match(in_port=CONTROLLER, eth_type=_ETH_TYPE)
    rule = Rule(meter.dpid, PORTS, 2**16 - 1, fields, meter.id)
    additions = (encoding.change(None, each) for each in (meter, rule))
    connection.send([*additions, *encoding.packet_outs([TABLE], _FRAME)])
    request = parser.OFPMeterStatsRequest(PROTOCOL, meter_id=meter.id)
    answer = connection.ask(encoding.serialised(request))
    connection.send([encoding.change(meter, None)])  # which deletes the rule too
    for _, counters in (each for part in answer() for each in part.body):
        if counters.offered_bytes:
            return bool(counters.dropped_bytes)
    return None
