"""Reads bytes as lines and sentence pairs: compression, encodings, tables, TMX and CoNLL-U."""
