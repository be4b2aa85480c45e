"""Turns inputs and models into the arrays that both engines search."""
