"""From one optimum to a decision: the frontier, validation on other scenarios, and the report."""
