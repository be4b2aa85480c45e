"""Everything that reads or writes the formats of Moses."""
