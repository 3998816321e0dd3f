"""Loaded beside the controller's app, it makes three hosts on three switches a large network."""

from controller.rules import directories

directories.LARGE = 8
