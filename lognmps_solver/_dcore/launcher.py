"""The former name of the command `lognmps_dcore`."""

from .._frameworks.dcore_launcher import main

if __name__ == "__main__":
    main()
