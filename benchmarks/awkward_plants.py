"""Hunt generated plants for a violation while certified. Exits 1 if one is found.

To try another release, put its checkout on PYTHONPATH.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import argparse
import logging
import sys
import tempfile
from collections import Counter, defaultdict
from functools import partial
from multiprocessing import Pool
from pathlib import Path

sys.path.append(str(Path(__file__).parent.parent / "tests"))

import gymnasium as gym  # noqa: E402
from awkward import (
    ANY_PLANT,
    FAMILIES,
    FOR_POLYTOPES,
    UNSHIELDED,
    closest_call,
    generate,
    hunt,
    judged_by_solver,
    unshielded_verdicts,
)  # noqa: E402

import shields  # noqa: E402

FAULTS = ("invented", "hidden", "ends elsewhere")
COLUMNS = (
    "plants",
    "certified",
    "by polytopes",
    "with sensors",
    "million certified epochs",
    "violated",
    "judged",
    "judged unsafe",
    "states",
    "too generous",
)


def one_plant(families: list, seed: int) -> tuple[int, str, Counter]:
    family, keywords = generate(seed, families)
    runs = hunt(keywords)
    tally = Counter(plants=1, certified=bool(runs))
    tally["with sensors"] = int(bool(runs) and "sensors" in keywords)
    if runs:
        closest = min(runs, key=lambda result: closest_call(result)[0])
        tally["million certified epochs"] = sum(result["certified"].sum() for result in runs) / 1e6
        tally["violated"] = int(closest_call(closest)[0] < 0)
        if hasattr(shields, "Specification"):
            from agreement import compare

            try:
                tally.update({"judged": 1, "judged unsafe": int(judged_by_solver(closest) < 0)})
            except AssertionError as miss:  # the solver ends an epoch somewhere else
                tally.update({"judged": 1, "judged unsafe": 1})
                print(f"seed {seed}: the solver differs by {miss}", flush=True)
            certificate = gym.make(ANY_PLANT, **keywords).unwrapped.certificate
            tally["by polytopes"] = int(certificate.polytopes is not None)
            tally.update(compare(certificate, closest["start"], 30, seed))
    return seed, family, tally


def unshielded(seed: int) -> tuple[str, Counter]:
    family, keywords = generate(seed, UNSHIELDED)
    try:
        return family, unshielded_verdicts(keywords["plant"]) + Counter(plants=1)
    except AssertionError:  # the solver ends an epoch somewhere else
        return family, Counter({"plants": 1, "ends elsewhere": 1})


def show(totals: dict[str, Counter], columns: tuple[str, ...]) -> None:
    rows = {**dict(sorted(totals.items())), "all": sum(totals.values(), Counter())}
    print(f"| family | {' | '.join(columns)} |\n{'|---' * (1 + len(columns))}|")
    for family, tally in rows.items():
        print(f"| {family} | {' | '.join(f'{tally[key]:.0f}' for key in columns)} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--plants", type=int, default=1000, help="the most to generate")
    parser.add_argument("--certified", type=int, default=500, help="stop at so many certified plants")
    parser.add_argument("--polytopes", action="store_true", help="the families that only polytopes certify")
    parser.add_argument(
        "--unshielded", action="store_true", help="judge runs with no shield by a solver instead"
    )
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # the progress of each search
    totals, failures = defaultdict(Counter), 0
    with tempfile.TemporaryDirectory() as cache:
        os.environ["CRA_GYM_CACHE"] = cache
        with Pool(options.workers) as pool:
            if options.unshielded:
                for family, tally in pool.imap(
                    unshielded, range(options.first, options.first + options.plants)
                ):
                    totals[family].update(tally)
                show(totals, ("plants", "safe", "violated", "unfinished", *FAULTS))
                return int(any(tally[key] for tally in totals.values() for key in FAULTS))
            one = partial(one_plant, FOR_POLYTOPES if options.polytopes else FAMILIES)
            for seed, family, tally in pool.imap(one, range(options.first, options.first + options.plants)):
                totals[family].update(tally)
                if faults := [key for key in ("violated", "judged unsafe", "too generous") if tally[key]]:
                    failures += 1
                    print(f"seed {seed}, {family}: {', '.join(faults)}", flush=True)
                certified = sum(counts["certified"] for counts in totals.values())
                print(f"{certified} certified", end="\r", file=sys.stderr)
                if certified >= options.certified:
                    break
    show(totals, COLUMNS)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
