"""The pyramid test: the default's scores, ranked among draws of their terms and not of maps."""
