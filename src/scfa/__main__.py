"""`python -m scfa`."""

from scfa.cli import main

if __name__ == "__main__":
    main()
