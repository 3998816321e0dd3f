"""How the time and memory of reading grow with a file."""
