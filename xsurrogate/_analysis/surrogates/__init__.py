"""What else might this map have looked like?"""
