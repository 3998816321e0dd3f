"""How long offline experiments take, in processor time."""
