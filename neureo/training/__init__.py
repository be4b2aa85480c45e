"""This package trains WaW networks with Lightning: the module, its batches, and the launch of a job."""
