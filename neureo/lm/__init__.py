"""N-gram language models: estimation on disk, word classes, other tools' formats, and the decoder's table."""
