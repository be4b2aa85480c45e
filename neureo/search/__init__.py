"""One search problem, two engines, and the derivations that they find."""
