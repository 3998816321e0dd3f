"""Rates and totals from counters that may start again at any time."""

from controller.model.elements import OUTSIDE, Link, Port
from controller.traffic.counters import Counters, MeterCounters, PortCounters

KEY = ("flow", False)


def after(*readings):
    """A flow's traffic after (time, offered packets, dropped packets) readings, or "changed"."""
    measurements = Counters()
    for reading in readings:
        if reading == "changed":
            measurements.restart("flow", forget=False)
        else:
            now, offered, dropped = reading
            measurements.count_meter(KEY, MeterCounters(offered * 125, dropped * 125, dropped), now)
    return measurements.traffic[KEY]


def test_the_rate_is_what_the_meter_let_through_in_the_last_interval():
    traffic = after((1, 500, 0), (3, 2500, 400))
    assert (traffic.rate, traffic.dropped_rate, [*traffic.offered]) == (800_000, 200_000, [10**6])


def test_drops_before_the_first_reading_count_but_give_no_rate():
    traffic = after((1, 500, 70))
    assert (traffic.dropped_packets, traffic.rate) == (70, None)


def test_drops_add_up_across_a_meter_that_began_again():
    for change in ([], ["changed"]):
        traffic = after((1, 0, 0), (2, 1000, 100), *change, (3, 400, 150))
        assert (traffic.dropped_packets, traffic.rate) == (250, 900_000)


def test_drops_count_once_across_a_change_that_left_the_meter_alone():
    traffic = after((1, 1000, 100), "changed", (2, 2000, 130))
    assert (traffic.dropped_packets, [*traffic.offered]) == (130, [])


def test_readings_too_close_together_are_not_a_sample():
    traffic = after((1, 0, 0), (1.001, 50, 5), (2, 1000, 5))
    assert ([*traffic.offered], traffic.dropped_packets) == ([10**6], 5)


def test_a_link_from_a_host_is_measured_where_it_arrives():
    measurements, port = Counters(), Port(1, 1)
    measurements.count_port(port, PortCounters(0, 0, 0, 0), 1)
    assert measurements.load(Link(port, OUTSIDE)) is None
    measurements.count_port(port, PortCounters(1000, 250, 10, 2), 3)
    assert measurements.load(Link(port, OUTSIDE)) == 4000
    assert measurements.load(Link(OUTSIDE, port)) == 1000
