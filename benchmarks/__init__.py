"""Measurements for the docs. Each module's `section` returns its part of docs/benchmarks.md."""

from stmpc_ros.threads import use_one_blas_thread

use_one_blas_thread()


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)
