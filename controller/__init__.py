"""The fitroute controller. Start it with ``ryu-manager controller.app`` or ``fitroute serve``."""
