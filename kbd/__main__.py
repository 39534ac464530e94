"""The entry point of the `kbd` command."""

import gc
import io
import sys

__all__: list[str] = []


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Modules never become garbage, yet scanning them during import and at exit takes a fifth of a short command's time.
    gc.disable()
    from kbd._cli.app import build

    app = build(sys.argv[1:2])
    gc.freeze()
    gc.enable()
    app(prog_name="kbd")


if __name__ == "__main__":
    main()
