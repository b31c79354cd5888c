"""How often `cdf doctor` names a simulated fault, and how often it names one that is not there.

    .venv/bin/python benchmarks/doctor.py [SEEDS]

Each seed makes ten kinds of set-up, healthy and then with each fault in turn, from tests/helpers/doctor_faults.py.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests/helpers"))
from doctor_faults import BUILDS, FAULTS, Trial, judge

_FIRST_SEED = 2000  # the thresholds were chosen on lower ones
_HEALTHY_SHARE = 5  # times as many trials as each fault has


def main(seeds):
    print(f"{'':26}{'trials':>7}{'named':>7}{'false':>7}")
    for name, cn0_dbhz in (
        ("healthy", lambda seed: None),
        ("healthy, 35 to 60 dB-Hz", lambda seed: 35 + seed * 7 % 26),
    ):
        trials = [(build, _FIRST_SEED + seed) for build in BUILDS for seed in range(_HEALTHY_SHARE * seeds)]
        false = sum(bool(judge(Trial(build, seed, cn0_dbhz=cn0_dbhz(seed)).findings())[1]) for build, seed in trials)
        print(f"{name:26}{len(trials):7}{'':7}{false:7}", flush=True)
    for fault in FAULTS:
        trials = [Trial(build, _FIRST_SEED + seed) for build in BUILDS for seed in range(seeds)]
        results = [judge(trial.findings(), expected) for trial in trials if (expected := fault(trial))]
        named, false = sum(named for named, _ in results), sum(bool(others) for _, others in results)
        print(f"{fault.__name__.replace('_', ' '):26}{len(results):7}{named:7}{false:7}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10)
