"""The five steps that every question shares: parse, align, split, score and label."""
