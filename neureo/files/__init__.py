"""Bytes to lines and pairs: compression, encodings, tables, TMX and CoNLL-U."""
