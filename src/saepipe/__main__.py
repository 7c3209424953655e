import os
import sys

if __name__ == "__main__":
    # `python -m` puts the working directory first on the path, where a user's statistics.py would hide Python's.
    if sys.path[0] == os.getcwd() and not sys.flags.safe_path:
        del sys.path[0]
    from saepipe.cli import main

    sys.exit(main())
