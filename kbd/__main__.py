"""The entry point of the `kbd` command."""

from kbd._cli.app import main

__all__: list[str] = []

if __name__ == "__main__":
    main()
