"""A corpus as ids in mapped shards, its cleaning, and the runner that shares work on it."""
