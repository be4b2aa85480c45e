"""Marks: what a translation carries over and does not translate, such as tags, placeholders, numbers and brackets."""
