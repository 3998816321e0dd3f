"""A controller's process, with a store and a log that last as long as it does."""

from __future__ import annotations

import atexit
import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Mapping

from mininet.log import info

from fitroute_mininet import installation
from fitroute_mininet.client import Client, Refusal

LOOPBACK = "127.0.0.1"
SLOW_START, LONGEST_START = 10, 600


def free_port(usual: int) -> int:
    with suppress(OSError), socket.create_server(("", usual)):
        return usual
    with socket.create_server(("", 0)) as listener:
        return int(listener.getsockname()[1])


class Server(Client):
    def __init__(
        self,
        address: tuple[str, int],
        rest_port: int,
        settings: Mapping[str, Any],
        capacities: str,
    ) -> None:
        """``capacities`` is the text of that setting's file, for when the user names none."""
        self._folder = Path(tempfile.mkdtemp(prefix="fitroute-"))
        self._process: subprocess.Popen[str] | None = None
        self.log = self._folder / "controller.log"
        token = str(settings.get("token", os.environ.get("OS_FITROUTE__TOKEN", "")))
        super().__init__(f"http://{LOOPBACK}:{rest_port}", token, f"See {self.log}.")
        atexit.register(self.stop)
        settings = {"store": self._folder / "store.db", **settings}
        if capacities and "OS_FITROUTE__CAPACITIES" not in os.environ:
            settings.setdefault("capacities", self._write("capacities.csv", capacities))
        flags = ["--ofp-listen-host", address[0], "--ofp-tcp-listen-port", str(address[1])]
        with self.log.open("w") as log:
            os.chown(self._folder, installation.current.uid, installation.current.gid)
            self._process = installation.current.start(
                ["serve", *flags, "--wsapi-host", LOOPBACK, "--wsapi-port", str(rest_port)],
                {f"OS_FITROUTE__{name.upper()}": str(value) for name, value in settings.items()},
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C at the prompt is not meant for it
            )

    def list_nodes(self, nodes: object) -> None:
        self.environment["FITROUTE_NODES"] = str(self._write("nodes.json", json.dumps(nodes)))

    def _write(self, name: str, text: str) -> Path:
        (file := self._folder / name).write_text(text)
        os.chown(file, installation.current.uid, installation.current.gid)
        return file

    def wait_until_serving(self) -> None:
        """Its own word counts, since another controller might answer at its port."""
        started, has_explained = time.monotonic(), False
        while "fitroute serves switches" not in (said := self.log.read_text(errors="replace")):
            waited = time.monotonic() - started
            if not self._process or self._process.poll() is not None or waited > LONGEST_START:
                raise Refusal(
                    "\n".join(["The controller did not start:", *said.splitlines()[-10:]])
                )
            if waited > SLOW_START and not has_explained:
                has_explained = True
                info("(its first start compiles, which can take a minute) ")
            time.sleep(0.05)

    def stop(self) -> None:
        atexit.unregister(self.stop)
        if self._process:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(10)
            self._process.kill()
            self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)
