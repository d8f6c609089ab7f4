"""`python -m xfert` is the `xfert` command."""

from xfert.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
