"""KenLM's binary files (Heafield 2011), format version 5: probing hash tables and tries."""
