"""``python -m xsurrogate``."""

from xsurrogate._cli import main

if __name__ == "__main__":
    main(prog_name="xsurrogate")
