"""Pictures and pages for people who did not run the search."""
