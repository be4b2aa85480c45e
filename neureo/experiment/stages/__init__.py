"""The stages that a system is built from. Each is a function that fills a folder."""
