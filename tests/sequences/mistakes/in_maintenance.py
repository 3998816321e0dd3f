"""Mistakes in going round maintenance windows. The last two need switches and a store."""

from controller.engine.maintenance import MaintenanceWindows
from controller.flows import detours, maintenance
from controller.flows.suspension import Suspension
from controller.model.ledger import Ledger
from controller.model.maintenance import Calendar
from controller.model.network import Network
from tests.sequences.mistakes.planting import mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(Calendar.taken)
def _(_real, *_):
    """A new flow is blind to maintenance."""
    return []


@instead_of(Ledger._reserve_moves)
def _(_real, *_):
    """A detour is given away before its window."""


@instead_of(detours.is_due_to_leave)
def _(_real, *_):
    """Flows leave only once the window has started."""
    return False


@instead_of(Suspension._check_plans)
def _(_real, *_):
    """A window moves no flow that is there already."""


@instead_of(maintenance._chances)
def _(real, router, first, length):
    """The search for a window passes over the first time at which something ends."""
    first, *later = real(router, first, length)
    return [first, *[moment for moment in later if moment.is_integer()][1:]]


@instead_of(maintenance.impact)
def _(real, before, flows):
    """The earliest window may cost a flow its backup."""
    return real(before, flows)._replace(unprotected=[])


@instead_of(Network.set_in_windows)
def _(_real, *_):
    """Best-effort traffic stays in a window."""


@instead_of(MaintenanceWindows.take_unsaved)
def _(real, windows):
    """A window that has ended stays in the store."""
    return {key: window for key, window in real(windows).items() if window}
