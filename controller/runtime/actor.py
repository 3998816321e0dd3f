"""For whom the running green thread works. The history names them."""

from contextvars import ContextVar

from controller.model.events import CONTROLLER

ACTOR = ContextVar("actor", default=CONTROLLER)
