"""How far does likeness reach?"""
