"""From a table as people keep it, in a file or in memory, to `Scenarios`."""
