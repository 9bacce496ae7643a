"""At what scale does the arrangement of the values matter?"""
