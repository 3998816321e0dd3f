"""Finding a backup for a flow that must keep its path."""

from controller.model.flow import Flow, Placement
from controller.routing.router import Router
from controller.routing.spec import PathSpec


def backed_up(router: Router, flow: Flow, spec: PathSpec) -> Placement | None:
    """The flow's path as it is, with the best backup that this leaves."""
    assert flow.placement
    residual, paths = router.available_to(flow), flow.placement.segments

    def with_backup(part: PathSpec, path: Placement) -> Placement:
        part = part._replace(via=tuple(dpid for dpid in spec.via if dpid in path.switches))
        return path._replace(backup=router.backup_for(part, path.links, residual) or ())

    segments = list(map(with_backup, spec.segments, paths))
    found = Placement.joined(segments, flow.placement.gateways)
    is_whole = all(x.backup or not x.links for x in found.segments)
    return found if is_whole and router.fits(spec, found, residual) else None
