"""Many runs: comparisons, scans, sensitivity and whole studies."""
