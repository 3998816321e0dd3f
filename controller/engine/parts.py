"""The engine's parts, and how they are joined."""

from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial

from controller.discovery.discovery import Discovery
from controller.discovery.health import Health
from controller.discovery.ways import Ways
from controller.engine.footprints import Footprints
from controller.engine.link_reader import LinkReader
from controller.engine.meter_reader import MeterReader
from controller.engine.polling import Polling
from controller.engine.presumption import PresumingInstalls, Presumption
from controller.engine.reports import Reports
from controller.engine.schedule import Schedule
from controller.engine.stale_entries import StaleEntries
from controller.engine.startup import Startup
from controller.engine.steerer import Steerer
from controller.engine.teardowns import Teardowns
from controller.engine.upkeep import Upkeep
from controller.flows.admission import Admission
from controller.flows.lifecycle import Lifecycle
from controller.flows.rearranging import Rearranging
from controller.flows.repair import Repair
from controller.model.events import Events
from controller.model.ledger import Ledger
from controller.model.network import Network
from controller.model.pace import Pace
from controller.routing.router import Router
from controller.rules.flooding import Flooding
from controller.rules.layout import MeterIds
from controller.rules.pipeline import Pipeline
from controller.rules.policing import Policing
from controller.rules.sync import Sync
from controller.rules.trees import Trees
from controller.rules.tunnels import flow_rules
from controller.settings import Settings
from controller.traffic.counters import Counters, MeterCounters
from controller.traffic.delivery import Reading
from topology.formats.overrides import PortOverride


class Parts:
    """Only the modules of this folder may reach into it."""

    def __init__(
        self,
        settings: Settings,
        events: Events,
        now: float,
        configured: Sequence[PortOverride],
        pace: Pace,
    ) -> None:
        self.events = events
        self.network = network = Network()
        self.ledger = ledger = Ledger()
        self.health = health = Health(network, events, settings)
        self.counters = counters = Counters()
        self.discovery = discovery = Discovery(
            network,
            health,
            events,
            settings,
            configured,
            is_busy=counters.is_busy,
            named_by_flows=ledger.addresses_at,
            can_flood=lambda dpid: self.flooding.can_flood(dpid),
        )
        self.ways = ways = Ways(network, ledger, counters.is_loaded, now)
        self.router = router = Router(network, ledger)
        admission = Admission(router, settings.max_flows)
        self.lifecycle = lifecycle = Lifecycle(admission, (), pace)
        self.repair = repair = Repair(lifecycle, admission, settings.hold_down)
        self.rearranging = Rearranging(lifecycle, admission)
        self.sync = sync = Sync(network.is_silent, pace)
        meter_ids = MeterIds(settings.first_meter_id)
        self.footprints = footprints = Footprints(network)
        policing = Policing(
            network, ledger, sync, meter_ids, settings.link_queue, counters.load, footprints.load
        )
        self.flooding: Flooding = Flooding(
            network, discovery.ports.up_since, policing, sync, settings
        )
        trees = Trees(network, ledger)
        self.pipeline = pipeline = Pipeline(network, policing, trees, self.flooding, sync, settings)
        rules_of = partial(flow_rules, network=network, meter_ids=meter_ids)
        self.stale = stale = StaleEntries(discovery, sync, settings.switch_grace)
        self.teardowns = teardowns = Teardowns(ledger, footprints)
        self.installs = installs = PresumingInstalls(
            network, ledger, lifecycle, sync, policing, footprints, stale, rules_of
        )
        installs.begin_presuming(Presumption(meter_ids))
        self.steerer = steerer = Steerer(
            router, trees, counters, meter_ids, events, steers=settings.steering
        )
        self.upkeep = Upkeep(
            network,
            ledger,
            lifecycle,
            repair,
            installs,
            teardowns,
            pipeline,
            steerer,
            sync,
            counters,
            events,
        )
        self.schedule = Schedule(
            network, ledger, lifecycle, repair, sync, policing, events, installs.is_running
        )
        self.startup = Startup(discovery, health, settings.startup_grace)
        self.meters = MeterReader(
            network, ledger, lifecycle, counters, meter_ids, installs.is_confirmed, ways.doubt
        )
        self.link_reader = LinkReader(discovery, ledger, counters, policing, meter_ids)
        self.polling = Polling(discovery, health, ledger, self.link_reader, settings.probe_interval)
        self.reports = Reports(
            network,
            router,
            ledger,
            lifecycle,
            repair,
            installs,
            self.startup,
            discovery,
            counters,
            meter_ids,
            self.flooding,
            steerer,
            self.schedule,
        )
        self.meter_readings: deque[tuple[int, Mapping[int, MeterCounters], float]] = deque()
        self.link_readings: deque[tuple[int, Reading]] = deque()
