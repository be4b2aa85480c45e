"""The model directory, Moses' formats, and the translator."""
