from stmpc_ros.cli import main

raise SystemExit(main())
