"""Maps, tables and figures on disk."""
