"""The report on reproduced studies."""
