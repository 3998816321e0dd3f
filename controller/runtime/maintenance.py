"""Booking and cancelling maintenance windows. Each change is stored before it takes effect."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

from controller.engine import inbox
from controller.engine.maintenance import notice
from controller.flows import maintenance
from controller.flows.flows import Flows
from controller.flows.maintenance import Impact
from controller.model.maintenance import LEAD, MAX_WINDOWS, Maintenance, Parts
from controller.model.problems import Problem
from controller.model.request import checked_window
from controller.model.timeline import NEVER
from controller.rules.sync import LINGER
from controller.runtime import previews
from controller.runtime.leadership import Leadership, Turn
from controller.runtime.operations import LONGEST_REROUTING
from controller.store.window_records import window_record


class Times(NamedTuple):
    """When a user wants a window. With ``earliest``, it starts no sooner than ``start_at``."""

    start_at: float | None = None
    end_at: float | None = None
    duration_s: float | None = None
    earliest: bool = False


def book(
    leadership: Leadership,
    parts: Parts,
    times: Times,
    *,
    dry_run: bool = False,
    expected: str | None = None,
) -> tuple[Maintenance, Impact]:
    """A window that begins at once returns as a drain does, when the parts are empty."""
    loop, network = leadership.loop, leadership.reports.network
    with leadership.deciding(writes=not dry_run):
        window = _window(leadership, parts, times)
        if dry_run or times.earliest or expected:
            with leadership.taking_turn([Turn.REHEARSE if dry_run else Turn.DECIDE]):
                window, found = leadership.evaluate_on_snapshot(_question(window, times))
            if expected not in (None, previews.fingerprint_of_impact(found)):
                raise previews.outcome_changed()
            if dry_run:
                return window, found
        if booked := network.calendar.windows.get(window.id):
            return booked, Impact([], [], [])
        if len(network.calendar.windows) >= MAX_WINDOWS:
            detail = f"There are {MAX_WINDOWS:,} maintenance windows already. Cancel some."
            raise Problem("limit_reached", detail)
        told = notice("drain.scheduled", window, "is booked")
        leadership.commit(dict([window_record(window.id, window)]), notices=[told])
        before = dict(leadership.reading().flows)
        changed = loop.act_on(inbox.WindowsChanged(added=[window]))
        loop.wait_until(lambda: not leadership.engine.flows.repair.is_searching, LONGEST_REROUTING)
        found = maintenance.impact(
            {x.id: before.get(x.id) for x in changed}, leadership.reading().flows
        )
        leadership.commit()  # the detours that the answer promises
    leadership.wait_for_switches(changed)
    window = network.calendar.windows.get(window.id, window)
    if window.has_started:
        _wait_until_empty(leadership)
    return window, found


def _window(leadership: Leadership, parts: Parts, times: Times) -> Maintenance:
    now = leadership.reports.time(leadership.loop.now())
    start = math.floor(now * 1000) / 1000 if times.start_at is None else times.start_at
    if times.earliest:  # traffic needs the time to leave
        start = max(start, math.ceil(now + LEAD))
    end = NEVER if times.end_at is None else times.end_at
    if times.duration_s:
        end = round(start + max(times.duration_s, 0.001), 3)
    checked_window(start, end, now)
    return Maintenance(parts, leadership.reports.network.name_parts(parts), start, end)


def _question(window: Maintenance, times: Times) -> Callable[[Flows], tuple[Maintenance, Impact]]:
    if times.earliest:
        return lambda flows: maintenance.earliest(flows.lifecycle, window)
    return lambda flows: (window, maintenance.rehearse(flows.lifecycle, window))


def cancel(leadership: Leadership, window_ids: Collection[str]) -> None:
    """Those that have ended meanwhile are passed over."""
    with leadership.deciding():
        booked = leadership.reports.network.calendar.windows.values()
        windows = [each for each in booked if each.id in window_ids]
        told = [notice("drain.cancelled", each, "is cancelled") for each in windows]
        leadership.commit(dict(window_record(each.id, None) for each in windows), notices=told)
        moved = leadership.loop.act_on(inbox.WindowsChanged(cancelled=[x.id for x in windows]))
    leadership.wait_for_switches(moved)


def _wait_until_empty(leadership: Leadership) -> None:
    """The packets on the old paths need time to arrive."""
    leadership.loop.wait_until(leadership.reports.is_rerouted, LONGEST_REROUTING)
    leadership.loop.wait_until(lambda: False, LINGER)
