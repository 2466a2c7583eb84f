"""`make papers`, or some parts of it, as in `make papers ARGS="rao ji"`."""

import argparse
import importlib
import logging

from benchmarks.measure import ROOT

PARTS = ("rao", "alessandri", "ji", "methods")
OUT = ROOT / "out" / "papers"


def main() -> None:
    parser = argparse.ArgumentParser(prog="papers", description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    OUT.mkdir(parents=True, exist_ok=True)
    logging.getLogger("mhe_ros").setLevel(logging.ERROR)
    for part in parts:
        print(f"## {part}\n", flush=True)
        tables, plot = importlib.import_module(f"papers.{part}").study()
        print(text := "\n".join(tables), flush=True)
        (OUT / f"{part}.md").write_text(text)
        if plot:
            plot.savefig(OUT / f"{part}.png", dpi=90)
    print(f"The tables and plots are in {OUT}.")


if __name__ == "__main__":
    main()
