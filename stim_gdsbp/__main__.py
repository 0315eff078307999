import sys

from stim_gdsbp.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
