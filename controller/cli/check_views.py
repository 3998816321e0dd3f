"""The result of ``fitroute flows check``, as people read it."""

from controller.api import shapes
from controller.cli import output
from controller.cli.flow_views import describe_delivery, describe_measured
from controller.cli.names import Names


def show_check(check: shapes.Check, names: Names) -> None:
    for path in check["paths"]:
        _show_path(check, path, names)
        output.say()
    if check["delivers"]:
        output.say(f"Flow {check['id']} delivers.")
    elif check["delivery"]["where"]:
        output.say(f"Flow {check['id']} is {describe_delivery(check['delivery'], names)}")
    else:
        output.say(
            f"Flow {check['id']} cannot be probed: its first or last switch is out of reach, no "
            "host is on its last switch, or its own meter has dropped every probe."
        )


def _show_path(check: shapes.Check, path: shapes.CheckedPath, names: Names) -> None:
    hops = path["hops"]
    output.say(f"Flow {check['id']}{', in reverse' if path['reverse'] else ''}", bold=True)
    output.show_table(
        ("Switch", ">In", ">Out", "Probes"),
        [
            (
                names.switch(hop["dpid"]),
                hop["in_port"],
                hop["out_port"],
                f"{hop['arrived']} of {hop['sent']} arrived" if hop["sent"] else "none sent",
            )
            for hop in hops
        ],
    )
    mtu, wanted = path["mtu"], path["hosts_mtu"]
    port = f"{names.switch(hops[-1]['dpid'])}:{hops[-1]['out_port']}"
    measured = check["reverse_measured" if path["reverse"] else "measured"]
    output.show_fields(
        [
            *(
                ("Foreign rule", f"in {names.switch(hop['dpid'])}: {rule}")
                for hop in hops
                for rule in hop["foreign_rules"]
            ),
            ("Path MTU", mtu and (mtu if mtu == wanted else f"{mtu}, but its hosts' is {wanted}")),
            ("Own meter", describe_measured(measured) or "not read yet"),
            ("Host's port", f"{port} is {'reached' if path['reaches_host'] else 'not reached'}"),
        ]
    )
