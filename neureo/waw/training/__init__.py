"""Trains the WaW models and the joint model with Lightning."""
