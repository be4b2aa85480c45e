"""Words that a translation may neither drop nor add, such as negations."""
