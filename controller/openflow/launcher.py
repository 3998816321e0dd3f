"""``fitroute serve``: what ryu-manager does, for either framework. os-ken has no launcher."""

import warnings
from collections.abc import Sequence


def serve(arguments: Sequence[str]) -> None:
    """Run the controller until interrupted. The arguments are ryu-manager's."""
    with warnings.catch_warnings(action="ignore"):
        import eventlet

        eventlet.monkey_patch()

    from oslo_config import cfg

    from controller.openflow import framework
    from controller.settings_file import explain

    conf = framework.CONF
    if framework.NAME == "ryu":
        framework.load("app.wsgi")  # it has the two options below
    else:
        conf.register_cli_opt(cfg.StrOpt("wsapi-host", default="0.0.0.0", help="REST address"))
        conf.register_cli_opt(cfg.PortOpt("wsapi-port", default=8080, help="REST port"))
    conf.register_cli_opt(
        cfg.MultiStrOpt("app", positional=True, default=[], help="more applications to run")
    )
    try:
        conf(args=list(arguments), prog="fitroute serve", project="fitroute")
    except (cfg.Error, UnicodeError) as error:
        raise SystemExit(f"fitroute cannot start. {explain(error)}") from None
    framework.log.init_log()

    apps = framework.app_manager.AppManager.get_instance()
    apps.load_apps(["controller.app", *conf.app])
    try:
        for thread in apps.instantiate_apps(**apps.create_contexts()):
            thread.wait()
    except KeyboardInterrupt:
        pass
    finally:
        apps.close()
