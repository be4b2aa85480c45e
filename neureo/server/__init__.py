"""`neureo serve`: an HTTP server that speaks the protocols of LibreTranslate and Apertium APy."""
