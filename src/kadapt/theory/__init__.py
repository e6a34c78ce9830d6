"""The theory as tools: how many policies are enough, and what fewer of them lose."""
