"""Reading users' files, the corpus on disk, configs, and the cache of stages."""
