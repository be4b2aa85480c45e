"""`neureo benchmark`: checks that training and both engines work on this machine, and measures their speed."""
