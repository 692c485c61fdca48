"""`python -m femcount` is the `femcount` command."""

from femcount.cli import program

if __name__ == "__main__":
    program()
