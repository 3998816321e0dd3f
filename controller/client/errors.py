"""Why a call failed."""

from collections.abc import Mapping
from typing import Any


class ApiError(Exception):
    """A refusal, or a call that got no answer from a controller.

    ``code`` is one of the API's, or ``no_controller``, ``not_fitroute`` or ``invalid_file``.
    ``document`` is the whole problem document, with members such as ``max_rate_bps``.
    """

    def __init__(self, code: str, detail: str, /, **facts: Any) -> None:
        super().__init__(code, detail)
        self.code, self.detail = code, detail
        self.document: Mapping[str, Any] = {"code": code, "detail": detail, **facts}

    def __str__(self) -> str:
        return self.detail
