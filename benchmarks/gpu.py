"""python -m benchmarks.gpu: parity, timings on each back end that is here, and a short report of them."""

import argparse
import gc
import importlib
import json
import os
import platform
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sgwave as sg
from sgwave.backends import HOST, describe_backends, select_backend
from sgwave.cli.info import environment
from sgwave.engines.classic.engine import black_scholes_terms, classic_space, classic_unknowns
from sgwave.operators import Operator
from sgwave.operators.schedule import plan_sweeps
from sgwave.solvers.pencil import OperatorPencil

from .bandwidth import kernel_calls
from .gpu_jobs import JOBS

RESTART = 10
OPTION = sg.European(sg.Geometric(strike=100, kind="put"), maturity=1.0)


class Product:
    """The Black-Scholes operator of uncorrelated assets on the classic space."""

    vectors, tolerance = 3, 1e-12

    def __init__(self, backend, dimension, level):
        space = classic_space(dimension, level, 2.0, backend)
        terms = black_scholes_terms(space, 0.09 * np.eye(dimension), [0.005] * dimension, 0.05)
        self.backend, self.operator, self.unknowns = backend, Operator(space, terms), space.size
        self.x = backend.upload(np.random.default_rng(0).standard_normal((space.size, 1)))
        self.y = backend.empty(self.x.shape)

    def __call__(self):
        self.operator.apply(self.x, self.y)

    def value(self):
        return self.backend.download(self.y)

    def details(self, seconds):
        """A step reads its source and writes its target, and reads that too if it adds."""
        fibres, moved = self.operator.space.fibres, 0
        for step in plan_sweeps(self.operator.space, self.operator.terms):
            entries = self.unknowns
            if step.matrix is not None:
                _, _, count, first_start, levels = fibres.groups[step.group]
                entries = int(count * fibres.level_starts[first_start + levels])
            moved += entries * (24 if step.add else 16)
        copy = best_time(self.backend, lambda: self.backend.combine(self.y, 1.0, self.x), 0.2)
        return {"bytes_per_second": moved / seconds, "copy_bytes_per_second": 16 * self.unknowns / copy}


class Gmres(Product):
    """One implicit step with that operator."""

    vectors, tolerance = RESTART + 9, 1e-7

    def __call__(self):
        self.pencil = OperatorPencil(self.operator, tolerance=1e-9, restart=RESTART)
        self.backend.combine(self.y, 0.0, self.x)
        self.pencil.solve(1.0, 0.05, self.backend.copy(self.x), self.y)

    def details(self, seconds):
        return {"iterations": self.pencil.iterations[-1]}


class Classic:
    """A geometric put on the classic space, in four time steps. `price` itself refuses what does not fit."""

    vectors, tolerance, correlation = 0, 1e-7, 0.0

    def __init__(self, backend, dimension, level):
        self.backend, self.level = backend, level
        self.model = sg.BlackScholes([100.0] * dimension, np.linspace(0.2, 0.4, dimension), self.correlation, 0.05)

    def __call__(self):
        self.run(OPTION, sg.Grid(level=self.level, classic=True, scheme="theta", steps=4))

    def run(self, option, grid):
        self.result = sg.price(self.model, option, grid, backend=self.backend.name)
        self.unknowns = self.result.dofs

    def value(self):
        return np.array([self.result.price])

    def details(self, seconds):
        return {"price": self.result.price}


class Basket(Classic):
    """A call on correlated assets on the default space."""

    tolerance, correlation = 1e-9, 0.5

    def __call__(self):
        self.run(sg.European(sg.Basket(strike=100, kind="call"), maturity=1.0), sg.Grid(level=self.level))


TASKS = {"product": Product, "gmres": Gmres, "classic": Classic, "basket": Basket}


def best_time(backend, function, budget):
    times = []
    while not times or (sum(times) < budget and len(times) < 20):
        backend.synchronise()
        start = time.perf_counter()
        function()
        backend.synchronise()
        times.append(time.perf_counter() - start)
    return min(times)


def check_parity(backends):
    """Each back end against the Black-Scholes formula and the CPU. This also compiles the kernels."""
    model, put = sg.BlackScholes([100.0], [0.2], rate=0.05), sg.European(sg.Vanilla(strike=100, kind="put"), 1.0)
    two, errors = sg.BlackScholes([100, 96], [0.3, 0.2], 0.5, 0.03), {}
    bermudan = sg.Bermudan(sg.Basket(strike=100, kind="put"), [0.5, 1.0])
    for backend in backends:
        found = sg.price(model, put, sg.Grid(level=9, classic=True), backend=backend.name).price
        errors[f"{backend.name}: formula"] = abs(found / 5.573526022256971 - 1), 1e-4
        for name, kind in TASKS.items():
            for size in [(4, 3), (2, 8)] if name in ("product", "gmres") else [(3, 3)]:
                ours, theirs = kind(backend, *size), kind(HOST, *size)
                ours(), theirs()
                if name == "product":  # a repeat is launched as a graph
                    backend.combine(ours.y, 0.0, ours.x)
                    ours()
                error = np.abs(ours.value() - theirs.value()).max() / np.abs(theirs.value()).max()
                if backend is not HOST:
                    errors[f"{backend.name}: {name} {size}"] = float(error), kind.tolerance
        if backend is not HOST:
            ours, theirs = (sg.price(two, bermudan, rtol=0.1, backend=name).price for name in (backend.name, "cpu"))
            errors[f"{backend.name}: bermudan"] = abs(ours / theirs - 1), 1e-8
    for label, (error, allowed) in errors.items():
        if not error <= allowed:
            raise SystemExit(f"parity fails for {label}: the relative error is {error:.1e}, above {allowed:.0e}")
    return {label: error for label, (error, _) in errors.items()}


def warmed_up(backend, make):
    """A task that has run once, and the peak of its arrays on the host, or of CuPy's pool, in bytes."""
    if backend is HOST:
        tracemalloc.start()
        try:
            (task := make())()
            return task, tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    cupy = importlib.import_module("cupy")
    pool = cupy.get_default_memory_pool()

    class Peak(cupy.cuda.MemoryHook):
        """The pool gives blocks back during a solve, so its size at the end is not its peak."""

        name, size = "peak", 0

        def malloc_postprocess(self, **_):
            self.size = max(self.size, pool.total_bytes())

    pool.free_all_blocks()
    with Peak() as peak:
        (task := make())()
    return task, peak.size


def measure(backend, name, dimension, level):
    gc.collect()
    row, kind = {"backend": backend.name, "task": name, "dimension": dimension, "level": level}, TASKS[name]
    if 8 * kind.vectors * classic_unknowns(dimension, level) > 0.9 * backend.free_memory():
        return row | {"skipped": "it does not fit in memory"}
    try:
        task, peak = warmed_up(backend, lambda: kind(backend, dimension, level))
        seconds = best_time(backend, task, 0.5)
    except (sg.InputError, sg.BackendError, MemoryError) as error:
        return row | {"skipped": str(error)}
    row |= {"unknowns": task.unknowns, "seconds": seconds, "unknowns_per_second": task.unknowns / seconds}
    return row | {"peak_bytes": peak} | task.details(seconds)


def time_job(name, backends):
    """A whole job on each back end, warm, and how far their prices lie apart."""
    prices = [JOBS[name](backend.name) for backend in backends]
    seconds = {backend.name: best_time(backend, partial(JOBS[name], backend.name), 2.0) for backend in backends}
    return {"job": name, "seconds": seconds, "difference": float(np.abs(prices[-1] / prices[0] - 1).max())}


def readable(row):
    text = f"{row['backend']:5}{row['task']:8} d={row['dimension']:<3}level={row['level']:<3}"
    if "skipped" in row:
        return f"{text}skipped: {row['skipped']}"
    text += f"{row['unknowns']:>12,} unknowns {row['seconds']:9.3g} s {row['unknowns_per_second']:9.3g}/s"
    text += f" {row['peak_bytes'] / 1e9:7.3f} GB"
    if "bytes_per_second" in row:
        text += f"  {row['bytes_per_second'] / 1e9:.3g} GB/s, copy {row['copy_bytes_per_second'] / 1e9:.3g} GB/s"
    return text


def bandwidths(backend, entries):
    """Bytes a second, by kernel."""
    found = {}
    for name, call, moved in kernel_calls(backend, entries):
        call()
        found[name] = moved / best_time(backend, call, 0.05)
    return found


def speed_ups(rows):
    """For each task and dimension, the rows of the CPU and the GPU on the highest level that both have run.

    Where only one of them has run, its highest level stands alone, beside None.
    """
    timed = {}
    for row in rows:
        if "seconds" in row:
            timed.setdefault((row["task"], row["dimension"]), {}).setdefault(row["level"], {})[row["backend"]] = row
    best = (levels[max(levels, key=lambda level: (len(levels[level]), level))] for levels in timed.values())
    return [(found.get("cpu"), found.get("cuda")) for found in best]


def summary(report):
    """A page of Markdown for a user to send."""
    lines = ["# sgwave on this node", "", *(f"- {name}: {value}" for name, value in report["machine"].items())]
    differences = [error for label, error in report["parity"].items() if not label.endswith("formula")]
    if differences:
        lines.append(f"- parity with the CPU holds: the largest relative difference is {max(differences):.1e}")
    lines += ["", "| Task | d | Level | Unknowns | CPU | GPU | Speed-up |", "|---|---|---|---|---|---|---|"]
    for cpu, gpu in speed_ups(report["rows"]):
        case = "{task} | {dimension} | {level} | {unknowns:,}".format(**(gpu or cpu))
        times = " | ".join(f"{row['seconds']:.3g} s" if row else "" for row in (cpu, gpu))
        speed_up = f"{cpu['seconds'] / gpu['seconds']:.3g}×" if cpu and gpu else ""
        lines.append(f"| {case} | {times} | {speed_up} |")
    lines += ["", "| Job | CPU | GPU | Speed-up | Prices differ by |", "|---|---|---|---|---|"]
    for job in report.get("jobs", []):
        cpu, gpu = (job["seconds"].get(name) for name in ("cpu", "cuda"))
        times = " | ".join(f"{seconds:.3g} s" if seconds else "" for seconds in (cpu, gpu))
        compared = f"{cpu / gpu:.3g}× | {job['difference']:.0e}" if cpu and gpu else " | "
        lines.append(f"| {job['job']} | {times} | {compared} |")
    lines += ["", "| Kernel | Back end | GB/s | Share of a copy's |", "|---|---|---|---|"]
    for backend, rates in report["bandwidths"].items():
        copy = next(iter(rates.values()))
        lines += [f"| {name} | {backend} | {rate / 1e9:.3g} | {rate / copy:.0%} |" for name, rate in rates.items()]
    return "\n".join(lines) + "\n"


def plot(rows, tasks, path):
    figure = Figure(figsize=(4 * len(tasks), 4), layout="constrained")
    dimensions = sorted({row["dimension"] for row in rows})
    for axes, name in zip(figure.subplots(1, len(tasks), squeeze=False)[0], tasks, strict=True):
        curves = {}
        for row in rows:
            if row["task"] == name and "skipped" not in row:
                point = row["unknowns"], row["unknowns_per_second"]
                curves.setdefault((row["backend"], row["dimension"]), []).append(point)
        for (backend, dimension), points in curves.items():
            style = f"C{dimensions.index(dimension) % 10}" + ("o--" if backend == "cpu" else "s-")
            axes.loglog(*np.transpose(points), style, label=f"{backend}, d = {dimension}")
        axes.set(title=name, xlabel="unknowns", ylabel="unknowns a second")
        if curves:
            axes.legend()
    figure.savefig(path, dpi=130)


def processor():
    path = Path("/proc/cpuinfo")
    lines = path.read_text().splitlines() if path.exists() else []
    return next((line.partition(": ")[2] for line in lines if line.startswith("model name")), platform.processor())


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter)
    parser.add_argument("--backends", nargs="+", choices=["cpu", "cuda"], help="by default, those that work")
    parser.add_argument("--tasks", nargs="+", choices=list(TASKS), default=list(TASKS), help="what to time")
    parser.add_argument("--jobs", nargs="*", choices=list(JOBS), default=list(JOBS), help="whole jobs to time")
    parser.add_argument("--dimensions", nargs="+", type=int, default=[2, 4, 8], help="numbers of assets")
    parser.add_argument("--levels", nargs="+", type=int, default=list(range(3, 12)), help="levels")
    parser.add_argument("--patience", type=float, default=5.0, help="seconds; a longer run ends the rise in level")
    parser.add_argument("--entries", type=int, default=2**24, help="of a vector, when single kernels are timed")
    parser.add_argument("--output", type=Path, default=Path("build/gpu.json"), help="the rest goes beside it")
    options = parser.parse_args(arguments)
    names = options.backends or [name for name, state in describe_backends().items() if state.startswith("available")]
    try:
        backends = [select_backend(name) for name in names]
    except sg.BackendError as error:
        raise SystemExit(str(error)) from None
    options.output.parent.mkdir(parents=True, exist_ok=True)
    machine = {"processor": processor(), "cores": os.cpu_count(), **environment()}
    if "cuda" in names:
        runtime = importlib.import_module("cupy").cuda.runtime
        machine |= {"cuda driver": runtime.driverGetVersion(), "cuda runtime": runtime.runtimeGetVersion()}
    report = {"machine": machine, "parity": check_parity(backends), "rows": []}
    print(f"parity holds on {' and '.join(names)}", flush=True)
    fastest = next((backend for backend in backends if backend is not HOST), HOST)
    report["bandwidths"] = {fastest.name: bandwidths(fastest, options.entries)}
    report["jobs"] = []
    for name in options.jobs:
        report["jobs"].append(job := time_job(name, backends))
        print(name, *(f"{backend} {seconds:.3g} s" for backend, seconds in job["seconds"].items()), flush=True)
    for name in options.tasks:
        for dimension in options.dimensions:
            for backend in backends:
                for level in sorted(options.levels):
                    report["rows"].append(row := measure(backend, name, dimension, level))
                    options.output.write_text(json.dumps(report, indent=1))  # a job that is cut short keeps its rows
                    options.output.with_suffix(".md").write_text(summary(report), encoding="utf-8")
                    print(readable(row), flush=True)
                    if row.get("seconds", np.inf) > options.patience:
                        break
    plot(report["rows"], options.tasks, options.output.with_suffix(".png"))
    print(f"the report is in {options.output.with_suffix('.md')}")


if __name__ == "__main__":
    main()
