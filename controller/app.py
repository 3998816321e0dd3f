"""The Ryu application: ``ryu-manager controller.app``. Events in, calls out, no decisions."""

import logging
import signal
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

import eventlet

from controller.api.server import RestServer
from controller.openflow import framework
from controller.openflow.framework import handler, ofp, ofp_event
from controller.openflow.framing import check_every_connection
from controller.openflow.listener import listen, take_over_listening
from controller.runtime.service import Service
from controller.settings import SettingsError, read_settings
from controller.store import StoreError
from topology.formats import FormatError

__all__ = ["Fitroute"]

LOG = logging.getLogger("fitroute")
F = TypeVar("F", bound=Callable[..., None])


def _on(events: Any, states: Any) -> Callable[[F], F]:
    return cast("Callable[[F], F]", handler.set_ev_cls(events, states))


def _stop_cleanly_on(*signals: signal.Signals) -> None:
    """Interrupt the launcher, which then closes the applications. Left to itself, Python would
    interrupt whichever green thread was running, in the middle of its work."""
    launcher = eventlet.getcurrent()

    def stop(*_: object) -> None:
        for each in signals:
            signal.signal(each, signal.SIG_DFL)
        eventlet.spawn_n(launcher.throw, KeyboardInterrupt)

    for each in signals:
        signal.signal(each, stop)


class Fitroute(framework.App):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        conf = framework.CONF
        try:
            settings = read_settings(conf)
            self._rest = RestServer(listen((conf.wsapi_host, conf.wsapi_port), "REST"), settings)
            self._service = Service(settings, self._rest.advertised_url)
            self._openflow = take_over_listening()
        except (SettingsError, StoreError, FormatError, OSError) as error:
            raise SystemExit(f"fitroute cannot start. {error}") from None
        check_every_connection()

    def start(self) -> None:
        super().start()
        self._service.start()
        self._rest.start(self._service, framework.take_rest_app())
        _stop_cleanly_on(signal.SIGINT, signal.SIGTERM)
        LOG.info("fitroute serves switches at %s, and REST at %s", self._openflow, self._rest.url)

    def close(self) -> None:
        self._service.close()

    @_on(ofp_event.EventOFPHello, handler.HANDSHAKE_DISPATCHER)
    def _hello(self, event: Any) -> None:
        offered = [
            version for each in getattr(event.msg, "elements", ()) for version in each.versions
        ]
        if ofp.OFP_VERSION not in (offered or range(event.msg.version + 1)):
            LOG.error(
                "The switch at %s does not offer OpenFlow 1.3. On Open vSwitch: ovs-vsctl set "
                "bridge NAME protocols=OpenFlow13. In Mininet: --switch ovs,protocols=OpenFlow13",
                event.msg.datapath.address[0],
            )

    @_on(ofp_event.EventOFPSwitchFeatures, handler.CONFIG_DISPATCHER)
    def _features(self, event: Any) -> None:
        # From here on, since an auxiliary connection may never finish the framework's handshake.
        self._service.introduced(event.msg)
        event.msg.datapath.socket.deliver_to(self._take, event.msg.datapath)

    @_on(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _state_change(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self._service.connected(event.datapath)
        else:
            self._service.disconnected(event.datapath)

    def _take(self, message: Any) -> None:
        if message.msg_type in (ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_ROLE_REPLY):
            self._service.answer(message)
        elif message.msg_type != ofp.OFPT_ERROR or not self._service.answer(message):
            self._service.receive(message)
