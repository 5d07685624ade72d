"""Ways to find plans, each behind the protocol in `heuristic`."""
