"""The model directory, and the `Translator` with its translation memory."""
