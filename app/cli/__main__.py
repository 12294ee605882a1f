"""`python -m app.cli` is `ems`."""

from app.cli.main import main

if __name__ == "__main__":
    main()
