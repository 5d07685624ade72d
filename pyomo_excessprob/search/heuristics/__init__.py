"""Ways to find plans, each behind the protocol in `search.method`."""
