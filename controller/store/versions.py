"""The store's format. fitroute writes only the current one, and reads every earlier one.

A record of an earlier format is also one of the current format, so an upgrade rewrites no record.
"""

FORMAT = 3


def too_new(what: str, version: int) -> str:
    return (
        f"{what} has format {version}, and this fitroute reads formats up to {FORMAT}. "
        "Upgrade fitroute."
    )
