"""The channel model: how well a translation accounts for its source words."""
