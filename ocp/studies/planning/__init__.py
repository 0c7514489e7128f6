"""One policy as a whole: under draws or at fixed values, from the start or after a past."""
