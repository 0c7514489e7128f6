"""What a report adds under draws."""
