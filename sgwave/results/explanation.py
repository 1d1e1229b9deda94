"""Why an engine priced a contract, and where its error estimate comes from."""

from ..pricing.matching import verdicts
from ..pricing.needs import Need, Problem
from .result import Result


def explanation(result: Result) -> list[str]:
    """Lines of text, for `sgwave price --explain`."""
    task = result._surface.task
    problem = Problem(task.process, task.timelines, task.options, task.tolerance.rtol)
    needs = [need.value for need in Need if need in problem.needs] or ["a single payment"]
    lines = [f"model: {task.process.family.value}, {task.process.count} asset(s)", f"needs: {'; '.join(needs)}"]
    lines.append("engines, the cheapest first:")
    for name, verdict in verdicts(problem, result._request.engines):
        lines.append(f"  {name}: {'ran' if name == result.engine else verdict}")
    knobs = [f"{knob} = {round(at, 2) if isinstance(at, float) else at}" for knob, at in result.setting.items()]
    lines.append(f"setting: {', '.join(knobs) or 'none to turn'}")
    shares = result.details.get("error_shares", {})
    if shares:
        lines.append("error estimate by source, as a share of the tolerance of the figure that it hurts most:")
    lines += [f"  {source}: {'unknown' if share is None else f'{share:.2g}'}" for source, share in shares.items()]
    return lines
