"""Mistakes in bookings and paths. The bookings' own oracle is tried on these first."""

import math

from controller.engine.system_clock import SystemClock
from controller.flows import windows
from controller.flows.admission import Admission
from controller.flows.lifecycle import Lifecycle
from controller.flows.suspension import Suspension
from controller.model.ledger import Ledger
from controller.model.timeline import BEGUN, Timeline, Window
from controller.routing.residual import ResidualOverTime
from controller.routing.router import Router
from controller.routing.spec import Resolver
from controller.routing.sweep import sweep
from tests.sequences.mistakes.planting import faked, mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(ResidualOverTime.during)
def _(real, over_time, window):
    """A flow is blind to later bookings."""
    return over_time._free_now() if window.start == BEGUN else real(over_time, window)


@instead_of(Timeline.peak)
def _(real, timeline, window):
    """A window includes its end."""
    return real(timeline, Window(window[0], math.nextafter(window[1], math.inf)))


@instead_of(Admission._can_stay)
def _(real, admission, old, flow, spec):
    """A lease is renewed into a booking."""
    is_renewed = old.has_started and not old.window.covers(flow.window)
    return real(admission, old, flow, spec) or is_renewed


@instead_of(Suspension._shed_ahead)
def _(real, suspension, count):
    """Bookings stay on a link that has shrunk."""
    suspension._booked.clear()


@instead_of(Lifecycle._apply)
def _(real, lifecycle, decision):
    """A flow yields to a booking too late."""

    def too_late(flow, moment, cause):
        Lifecycle.cut_short(lifecycle, flow, moment + 1, cause)

    with faked(lifecycle, cut_short=too_late):
        real(lifecycle, decision)


@instead_of(windows.fits_until)
def _(real, router, flow, spec):
    """A flow waits although it could run until a booking."""


@instead_of(Timeline.first_gap)
def _(real, timeline, start, length, limit):
    """The earliest start skips a gap."""
    return real(timeline, start, length + 0.001, limit)


@instead_of(sweep)
def _(real, starts, tails, heads, usable, ends, max_hops, changes, limits):
    """Availability misses a link that gains room."""
    (times, links, amounts), before = changes, list(usable)
    times = times.copy()
    for number, (link, amount) in enumerate(zip(links[:-1], amounts, strict=False)):
        if amount > before[link] and link < len(heads):  # it shows only with the next change
            times[times == times[number]] = times[number + 1]
        before[link] = amount
    return real(starts, tails, heads, usable, ends, max_hops, (times, links, amounts), limits)


@instead_of(SystemClock.time)
def _(real, clock, now):
    """Windows ignore the system clock."""
    return now


@instead_of(Ledger.imminent)
def _(real, ledger):
    """No transit rules go in ahead."""
    return ledger.starts.due(ledger.present)


@instead_of(Resolver._spec)
def _(real, resolver, request, rate, l3_path, flow_id, **options):
    """Diversity binds only the flow that asks."""
    return real(
        resolver, request, rate, l3_path, flow_id if request.diverse_from else None, **options
    )


@instead_of(Router.fits)
def _(real, router, spec, placement, residual):
    """A changed via is not checked against the path."""
    return real(router, spec, placement, residual) or real(
        router, spec._replace(via=()), placement, residual
    )


@instead_of(Timeline._highest)
def _(real, timeline, first, last):
    """A booking is overlooked among leases."""
    return real(timeline, first, first if timeline._rises == 1 else last)
