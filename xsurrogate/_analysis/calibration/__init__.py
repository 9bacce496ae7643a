"""Does a method hold its level on maps like mine?"""
