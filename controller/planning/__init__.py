"""The controller's own routing and admission, run on a network from a file."""
