"""Run the benchmarks and print them as tables: python -m tests.benchmarks [name ...]"""

import argparse
import importlib
import pkgutil
from pathlib import Path

if __name__ == "__main__":
    names = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)]) if each.name != "__main__"]
    modules = [importlib.import_module(f"tests.benchmarks.{name}") for name in names]
    tables = [module for module in modules if hasattr(module, "GROUPS")]
    known = [group.__name__ for table in tables for group in table.GROUPS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default all")
    wanted = parser.parse_args().names or known
    if unknown := set(wanted) - set(known):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    for table in tables:
        if groups := [group for group in table.GROUPS if group.__name__ in wanted]:
            print(f"\n| {' | '.join(table.HEADER)} |\n{'|---' * len(table.HEADER)}|")
            for group in groups:
                for row in group():
                    print(f"| {' | '.join(row)} |", flush=True)
