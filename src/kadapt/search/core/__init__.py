"""What all searches share: events, scenarios, the shared state, nodes, and the loop."""
