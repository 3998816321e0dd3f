"""Finding switches, links, hosts and capacities from what the switches report."""
