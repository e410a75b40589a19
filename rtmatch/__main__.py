"""`python -m rtmatch`, the same as the `rtmatch` command."""

from rtmatch.cli import main

if __name__ == "__main__":
    main(prog_name="rtmatch")
