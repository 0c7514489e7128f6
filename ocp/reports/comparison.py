"""Its document."""
