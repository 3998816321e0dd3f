"""An experiment on real packets: the other end of ``fitroute experiment --mininet``."""
