"""What the benchmarks share: options, timing, reports, test maps and baselines."""
