"""Plans and results, with their tables, sentences and checks."""
