"""From an input and the models to the arrays that both engines search."""
