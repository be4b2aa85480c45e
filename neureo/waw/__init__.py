"""The Word-after-Word (WaW) model of Bisazza and Federico (2013): which source word is translated after which."""
