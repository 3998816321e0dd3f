"""What any long-running server needs: background tasks, listening sockets, signals and a log."""
