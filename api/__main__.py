"""``python -m heckzoo``."""

from heckzoo._cli import command

if __name__ == "__main__":
    command()
