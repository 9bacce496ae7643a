"""The five steps that every question shares: understand, align, split, score and label."""
