"""The random user, and mistakes planted in the page to show that it would notice."""

import pytest

from tests.api.dashboard.random_user import RandomUser
from tests.long import long

MISTAKES = {
    "any outcome will do": ("change.js", "expect: this.preview.answer.outcome", ""),
    "any revision will do": ("api.js", 'headers["If-Match"]', 'headers["X-Unused"]'),
    "a granted flow is not followed": (
        "state.js",
        "requested: new Reading(getFlow)",
        'requested: new Reading(getFlow, { refresh: "never" })',
    ),
    "a preview is not renewed": ("planner/planner.js", "Change()", 'Change({ refresh: "never" })'),
    "Enter sends": ("typing.js", "send.focus()", "setTimeout(() => send.onclick(), 900)"),
    "a lost change is taken for made": ("change.js", "await lost.isMade()", "true"),
}


@pytest.mark.parametrize(("seed", "steps"), [(0, 2), (1, 2), *(long(x, 8) for x in range(2, 32))])
def test_the_page_says_what_is_so_and_changes_only_what_it_showed(site, dashboard, seed, steps):
    RandomUser(site, dashboard, seed).play(steps)


@pytest.mark.long
@pytest.mark.timeout(600)
@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_planted_mistake_is_noticed(site, dashboard, mistake):
    name, right, wrong = MISTAKES[mistake]
    source = site.api.get(f"/static/{name}")
    assert source.count(right) == 1
    spoilt = {"body": source.replace(right, wrong), "content_type": "text/javascript"}
    dashboard.page.route(f"**/static/{name}", lambda route: route.fulfill(**spoilt))
    with pytest.raises(AssertionError, match=r"^(Sent without|Wrong)"):
        RandomUser(site, dashboard, seed=2, patience=10).play(30)
