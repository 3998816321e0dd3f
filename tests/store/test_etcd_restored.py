"""etcd is restored from a snapshot under running controllers, within their leases."""

import pytest

from controller.store import NotLeaderError
from tests.store.driving import contents, lead

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("long_lease")]


def test_a_leader_notices_that_its_own_term_was_wound_back(restorable, opened, caplog):
    """Its key and lease are as they were, but it holds a flow in memory that etcd has lost."""
    lead(store := opened(restorable.location()))
    store.commit({"flow/old": "1"})
    snapshot = restorable.snapshot()
    store.commit({"flow/lost": "2"})
    restorable.restore(snapshot)
    assert store.campaign() is None
    lead(store)
    assert "was restored from a snapshot, or replaced" in caplog.text
    assert store.load() == {"flow/old": "1"}
    store.commit({"flow/new": "3"})
    assert contents(restorable.location()) == {"flow/old": "1", "flow/new": "3"}


def test_of_two_leaders_with_one_generation_the_one_from_before_the_restore_yields(
    restorable, opened
):
    earlier, later = opened(restorable.location()), opened(restorable.location())
    earlier._election._grant(float("inf"))  # so that its lease is in the snapshot
    snapshot = restorable.snapshot()
    generation = lead(earlier)
    restorable.restore(snapshot)
    assert lead(later) == generation
    assert earlier.campaign() is None
    with pytest.raises(NotLeaderError):
        earlier.commit({"flow/a": "1"})
    assert (later.campaign(), later.load()) == (generation, {})


def test_a_write_that_comes_before_the_next_campaign_is_refused(restorable, opened):
    lead(store := opened(restorable.location()))
    snapshot = restorable.snapshot()
    store.commit({"flow/lost": "1"})
    restorable.restore(snapshot)
    with pytest.raises(NotLeaderError):
        store.commit({"flow/on top of it": "2"})
    assert store.load() == {}
