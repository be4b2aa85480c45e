"""N-gram models: estimation on disk, word classes, other tools' files, and the table that the decoder reads."""
