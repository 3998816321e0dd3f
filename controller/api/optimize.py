"""The call that rearranges all flows: /v1/optimize."""

from pydantic import Field, StrictBool

from controller.api import shapes, views
from controller.api.access import Access
from controller.api.call import Call
from controller.api.flows import Previewed
from controller.model.request import Model
from controller.runtime import previews, rearranging
from controller.runtime.service import Service


class OptimizeQuery(Previewed):
    time_limit_s: float = Field(10, gt=0, le=60, description="For the search, not for the moves.")


class OptimizeOptions(Model):
    dry_run: StrictBool = Field(False, description="The same as in the query.")


def optimize(service: Service, query: OptimizeQuery, body: OptimizeOptions) -> shapes.Optimized:
    """Rearrange all flows, to place those that wait and to shorten paths.

    No flow loses a packet or its place, and pinned flows stay. The answer comes once the switches
    have confirmed the moves.
    """
    leadership, dry_run = service.leadership(), query.dry_run or body.dry_run
    result = rearranging.optimise(
        leadership, query.time_limit_s, dry_run=dry_run, expected=query.expect
    )
    moved = views.moved(leadership.reports.network, result.moved)
    return {
        "moved": [each for each in moved if each["previous_route"]],
        "admitted": [each for each in moved if not each["previous_route"]],
        "waiting": result.waiting,
        "previous_bps": result.carried_before,
        "carried_bps": result.carried,
        "bound_bps": result.bound,
        "complete": result.is_complete,
        "outcome": previews.fingerprint_of_moves(result.moved),
    }


CALLS = [
    Call(
        "POST",
        "/v1/optimize",
        optimize,
        shapes.Optimized,
        refusals=(412,),
        needs_body=False,
        access=Access.ADMIN,
    )
]
