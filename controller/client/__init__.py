"""The REST API from Python. docs/reference/client.md is the manual."""

from controller.client.client import Client
from controller.client.errors import ApiError

__all__ = ["ApiError", "Client"]
