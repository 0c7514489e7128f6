"""A wide, cheap look for strategies, by single shooting on a coarse grid."""
