"""What the switches should hold, and the one mechanism that makes them hold it."""
