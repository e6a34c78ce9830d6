"""One run: its options, its count of work, and the workers that share it."""
