"""Which row each point of an operator gets, and why."""
