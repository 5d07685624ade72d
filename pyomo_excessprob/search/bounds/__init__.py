"""Ways to bound a node, each behind the protocol in `bounder`."""
