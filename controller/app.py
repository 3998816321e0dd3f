"""The Ryu application: ``ryu-manager controller.app``. Events in, calls out, no decisions."""

import logging
import signal
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, cast

from controller.api.server import RestServer, rest_tls
from controller.daemon import process
from controller.daemon.listener import listen
from controller.openflow import framework
from controller.openflow.framework import handler, ofp, ofp_event
from controller.openflow.framing import check_every_connection
from controller.openflow.listener import take_over_listening
from controller.runtime.service import Service
from controller.settings_file import SettingsError, read_again, read_settings
from controller.store import StoreError
from topology.formats import FormatError

__all__ = ["Fitroute"]

LOG = logging.getLogger("fitroute")
F = TypeVar("F", bound=Callable[..., None])


def _on(events: Any, states: Any) -> Callable[[F], F]:
    return cast("Callable[[F], F]", handler.set_ev_cls(events, states))


class Fitroute(framework.App):  # type: ignore[misc]
    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
        process.log_with_times()
        process.raise_open_file_limit()
        process.spare_address_space()
        conf = framework.CONF
        try:
            settings = read_settings(conf)
            self._rest = RestServer(listen((conf.wsapi_host, conf.wsapi_port), "REST"), settings)
            self._service = Service(settings, self._rest.advertised_url)
            self._openflow = take_over_listening()
        except (SettingsError, StoreError, FormatError, OSError) as error:
            raise SystemExit(f"fitroute cannot start. {error}") from None
        self._connections = self._service.connections
        check_every_connection(self._connections.admits)

    def start(self) -> None:
        super().start()
        self._service.start()
        self._rest.start(self._service, framework.take_rest_app())
        process.stop_cleanly_on(signal.SIGINT, signal.SIGTERM)
        process.on_hangup(self._reload)
        LOG.info("fitroute serves switches at %s, and REST at %s", self._openflow, self._rest.url)

    def close(self) -> None:
        self._service.close()

    def _reload(self) -> None:
        """All that can be reloaded, or nothing."""
        try:
            settings, unchanged = read_again(framework.CONF, self._service.settings)
            tls = rest_tls(settings)
            self._service.reconfigure(settings)
        except (SettingsError, FormatError, OSError) as error:
            LOG.error("Nothing was reloaded, so the settings stay as they were. %s", error)
            return
        self._rest.use_tls(tls)
        if unchanged:
            LOG.warning("A change of %s needs a restart", ", ".join(unchanged))
        LOG.info("Reloaded the tokens, the certificate and the capacities")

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
        self._connections.introduced(event.msg)
        event.msg.datapath.socket.deliver_to(self._take, event.msg.datapath)

    @_on(ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def _state_change(self, event: Any) -> None:
        if event.state == handler.MAIN_DISPATCHER:
            self._connections.connected(event.datapath)
        else:
            self._connections.disconnected(event.datapath)

    def _take(self, message: Any) -> None:
        if message.msg_type in (ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_ROLE_REPLY):
            self._service.answer(message)
        elif message.msg_type != ofp.OFPT_ERROR or not self._service.answer(message):
            self._service.receive(message)
