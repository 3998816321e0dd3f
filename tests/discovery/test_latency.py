"""What a link's probes say of its latency."""

import pytest

from controller.discovery.latency import LatencyEstimate

CONTROL_MS = 3


def shown(readings):
    """The latency after each probe, for probes that spent these milliseconds on the link."""
    latency, latencies = LatencyEstimate(), []
    for milliseconds in readings:
        latency.add((milliseconds + CONTROL_MS) / 1000, CONTROL_MS / 1000)
        latencies.append(latency.milliseconds)
    return latencies


def test_nothing_shows_until_two_probes_agree():
    assert shown([250, 4, 4.2]) == [None, None, 4]


def test_probes_that_stood_in_a_queue_do_not_count():
    assert shown([40, *[90] * 7, 40]) == [None] * 3 + [40] * 6


def test_a_large_change_shows_as_soon_as_it_is_known():
    assert shown([40, 40, 4, *[20] * 8]) == [None, 40, *[4] * 8, 20]


@pytest.mark.parametrize("first", [37, 39.4, 40.6, 43])
def test_a_first_reading_that_is_a_little_off_does_not_stay(first):
    assert shown([first, *[40] * 15])[-1] == 40


def test_noise_changes_nothing():
    assert set(shown([40, 40, *[39.7] * 20, *[40.3] * 20])[1:]) == {40}


def test_a_small_change_that_does_not_last_changes_nothing():
    assert set(shown([40, *[42] * 10] * 5)[1:]) == {40}


def test_a_slow_control_channel_makes_no_negative_latency():
    assert shown([-2, -2]) == [None, 0]
