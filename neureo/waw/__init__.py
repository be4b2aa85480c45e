"""The Word-after-Word model: which source word is translated after which."""
