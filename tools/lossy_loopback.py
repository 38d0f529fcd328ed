#!/usr/bin/env python3
"""`hamlink lossy` under another name. Run it with --help."""

import sys

from hamlink.cli import main

if __name__ == "__main__":
    main(["lossy", *sys.argv[1:]])
