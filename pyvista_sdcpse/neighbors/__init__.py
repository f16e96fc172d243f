"""Which points are near which: the k-d tree, and searches on it."""
