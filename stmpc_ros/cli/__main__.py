"""Lets `python -m stmpc_ros.cli` run the `stmpc` command."""

from stmpc_ros.cli import main

raise SystemExit(main())
