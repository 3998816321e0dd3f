"""The dashboard's page and static files. The page is an ordinary client of the REST API.

It reads the network about once a second and soon after an event, less often when answers are slow,
and not at all while its tab is hidden. For the timeline it reads all flows whenever it connects,
and then those that events name. Start reading its code at static/main.js and static/state.js.
"""

import hashlib
from pathlib import Path

import falcon

_FOLDER = Path(__file__).parent / "static"
_MEDIA_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
_POLICY = (
    "default-src 'none'",
    *(f"{kind}-src 'self'" for kind in ("script", "style", "img", "connect")),
    *(f"{directive} 'none'" for directive in ("base-uri", "form-action", "frame-ancestors")),
    "require-trusted-types-for 'script'",  # no string can become markup
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # so that modules of two versions never meet
}


class _File:
    def __init__(self, path: Path) -> None:
        self._path = path

    def on_get(self, request: falcon.Request, response: falcon.Response) -> None:
        content = self._path.read_bytes()
        response.set_headers(_HEADERS)
        response.etag = tag = hashlib.sha256(content).hexdigest()[:32]
        if tag in (request.if_none_match or ()):
            response.status = falcon.HTTP_NOT_MODIFIED
        else:
            response.content_type = _MEDIA_TYPES[self._path.suffix]
            response.data = content

    on_head = on_get


def mount(app: "falcon.App[falcon.Request, falcon.Response]") -> None:
    """Serve the page at / and its files under /static/. No request ever names a path on disk."""
    for path in _FOLDER.rglob("*"):
        if path.suffix in _MEDIA_TYPES:
            name = path.relative_to(_FOLDER).as_posix()
            app.add_route("/" if name == "index.html" else f"/static/{name}", _File(path))
