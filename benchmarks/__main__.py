"""`make bench`, or some parts of it, as in `make bench ARGS="library logs"`."""

import argparse
import importlib
import importlib.util
import logging
import sys

from benchmarks.measure import OUT, table

PARTS = ("accuracy", "comparison", "headline", "library", "logs", "release", "robots", "node")
LONG_PARTS = ("soak", "node_soak")


def main() -> int:
    parser = argparse.ArgumentParser(prog="benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS + LONG_PARTS))
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - {*PARTS, *LONG_PARTS}:
        parser.error(f"there is no part {', '.join(unknown)}")
    OUT.mkdir(parents=True, exist_ok=True)
    logging.getLogger("mhe_ros").setLevel(logging.ERROR)
    missed = 0
    for part in parts:
        print(f"## {part}\n", flush=True)
        if part.startswith("node") and not importlib.util.find_spec("rclpy"):
            print("Skipped: it needs ROS 2.\n")
            continue
        figures = []
        for figure in importlib.import_module(f"benchmarks.{part}").figures():
            print(*figure.row()[:2], sep=": ", file=sys.stderr)  # A later one may fail.
            figures.append(figure)
        text = table(["Figure", "Measured", "Target", ""], [figure.row() for figure in figures])
        print(text, flush=True)
        (OUT / f"{part}.md").write_text(text)
        missed += sum(not figure.is_met for figure in figures)
    return 1 if missed else 0


if __name__ == "__main__":
    raise SystemExit(main())
