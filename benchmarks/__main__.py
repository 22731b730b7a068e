"""python -m benchmarks [SECTION ...] prints its tables in Markdown."""

import os
import sys
import tempfile
from pathlib import Path


def main(wanted: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        # Kernels that come from a cache have no code left to inspect.
        os.environ["CIRHESTON_CACHE"] = folder
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        from benchmarks import answers, commands, comparisons, engine, in_law, solve, workers
        from benchmarks.product import CORES
        from cirheston_cli.display.text_formats import render
        from cirheston_cli.runs.manifest import cpu_name

        parts = (engine.floor, comparisons.rivals, answers.answers, engine.features)
        parts += (in_law.in_law,)
        parts += (solve.solve, workers.scaling, commands.start, commands.growth, engine.vectors)
        sections = {part.__name__: part for part in parts}
        if unknown := set(wanted) - set(sections):
            raise SystemExit(f"No section {unknown.pop()}; choose from {', '.join(sections)}.")
        print(f"{cpu_name()}, {CORES} cores. Ratios are medians over interleaved rounds.\n")
        for name in wanted or sections:
            print(render(sections[name](Path(folder)), "markdown"), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
