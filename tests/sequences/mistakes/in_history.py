"""Mistakes in storing events."""

from controller.engine.narrator import Narrator
from controller.model.events import Events
from controller.runtime.leadership import Leadership
from tests.sequences.mistakes.planting import mistakes_in

instead_of = mistakes_in(MISTAKES := [])


@instead_of(Narrator.begin_commit)
def _(_real, _narrator, _operation):
    """A change is stored first, and its event with a later commit."""
    return []


@instead_of(Narrator.begin_commit)
def _(real, narrator, operation):
    """The controller is named as the actor of users' changes."""
    return [change._replace(is_requested=False) for change in real(narrator, operation)]


@instead_of(Narrator.end_commit)
def _(real, narrator, *, is_stored):
    """The events of a commit that failed count as stored."""
    real(narrator, is_stored=True)


@instead_of(Events.put_back)
def _(*_):
    """Repairs that a failed commit has not stored are left out of the history."""


@instead_of(Narrator.note_undo)
def _(*_):
    """A request that the switches refused stays in the history."""


@instead_of(Leadership.commit)
def _(real, leadership, records=(), proposal=None, notices=()):
    """A setting is stored without its event."""
    return real(leadership, dict(records), proposal)
