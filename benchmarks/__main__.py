"""Run the benchmarks named on the command line, or all, on one thread each."""

import importlib
import os
import pkgutil
import sys
from pathlib import Path

for variable in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{variable}_NUM_THREADS"] = "1"

modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])]
names = [name.removeprefix("bench_") for name in modules if name.startswith("bench_")]
for name in sys.argv[1:] or names:
    for figure in importlib.import_module(f"benchmarks.bench_{name}").run():
        bounds = [("≥", figure.at_least), ("≤", figure.at_most)]
        target = " ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
        verdict = f"target {target}: {'met' if figure.met else 'MISSED'}" if target else ""
        value = f"{figure.value:.3g} {figure.unit}"
        print(f"{figure.job:<60}{value:>12}  {verdict:<22}{figure.note}", flush=True)
