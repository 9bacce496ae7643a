"""Are two maps related?"""
