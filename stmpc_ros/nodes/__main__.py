"""`python -m stmpc_ros.nodes NAME [--ros-args ...]` starts a node without `ros2 run`."""

import sys

from stmpc_ros.nodes.main import NODES, main

if len(sys.argv) < 2 or sys.argv[1] not in NODES:
    print(f"usage: python -m stmpc_ros.nodes {{{','.join(NODES)}}}", file=sys.stderr)
    raise SystemExit(2)
raise SystemExit(main(sys.argv.pop(1)))
