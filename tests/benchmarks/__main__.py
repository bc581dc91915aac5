"""Run the benchmarks and print them as tables: python -m tests.benchmarks [name ...]"""

import argparse

from tests.benchmarks import scale, speed

if __name__ == "__main__":
    known = [group.__name__ for group in (*speed.GROUPS, *scale.GROUPS)]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default all")
    names = parser.parse_args().names or known
    if unknown := set(names) - set(known):
        parser.error(f"there is no benchmark {', '.join(unknown)}")
    for table in (speed, scale):
        if groups := [group for group in table.GROUPS if group.__name__ in names]:
            print(f"\n| {' | '.join(table.HEADER)} |\n{'|---' * len(table.HEADER)}|")
            for group in groups:
                for row in group():
                    print(f"| {' | '.join(row)} |", flush=True)
