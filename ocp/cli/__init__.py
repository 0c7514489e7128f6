"""Arguments in, one call of the public API, text out."""
