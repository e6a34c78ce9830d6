"""Plans from clusters of scenarios. Nothing here is a proof."""
