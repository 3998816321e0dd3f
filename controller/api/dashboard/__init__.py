"""The dashboard's page and static files."""

import falcon


def mount(app: "falcon.App[falcon.Request, falcon.Response]") -> None:
    """Serve the page at / and its files under /static/."""
