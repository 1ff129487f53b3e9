"""`python -m muse` is the `muse` command."""

from muse._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
