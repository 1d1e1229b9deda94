"""What was written against an earlier release still runs: its manual's programs and jobs, its calls and its flags.

Each release-*/manual has each page's blocks as they stood, and interface.txt the names, signatures and flags. Only
0.1.0's page on extending the source is left out, which warned that the modules it imports may change.
"""

import dataclasses
import inspect
import runpy
import shutil
from operator import attrgetter
from pathlib import Path

import pytest
import typer
from references.manual import reader_folder

import sgwave as sg
import sgwave.parabolic
from sgwave.cli import app

HERE = Path(__file__).parent
PRICES_THEN = {  # each with how far it may lie from a price that is within its tolerance
    "release-0.1.0/job.toml": (11.9235383, 1e-5),
    "release-0.1.0/manual/cli.toml": (9.2345035, 1e-5),
    "release-0.1.0/manual/histories.toml": (6.2946969, 1e-5),
    "release-0.1.0/manual/jobs.toml": (9.6274115, 1e-5),
    "release-0.2.0/manual/cli.toml": (9.2345035, 1e-5),
    "release-0.2.0/manual/histories.toml": (6.2946969, 1e-5),
    "release-0.2.0/manual/jobs.toml": (9.6274115, 1e-5),
    "release-0.2.0/manual/markets.toml": (7.2281601, 1e-4),
    "release-0.2.0/manual/markets-2.toml": (10.7755790, 1e-4),
    "release-0.2.0/manual/notes.toml": (912704.18, 1e-4),
    "release-0.2.0/manual/smiles.toml": (3.3072151, 1e-4),
}


def named(pattern):
    return sorted(path.relative_to(HERE).as_posix() for path in HERE.glob(f"release-*/{pattern}"))


@pytest.mark.parametrize("page", named("manual/*.py"))
def test_programs_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(HERE / page), run_name="__main__")
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed


@pytest.mark.parametrize("name", [*named("manual/*.toml"), "release-0.1.0/job.toml"])
def test_jobs_give_the_prices_that_they_gave(name, tmp_path):
    result = sg.run_job(shutil.copy(HERE / name, reader_folder(tmp_path) / "released.toml"))
    price, rtol = PRICES_THEN[name]
    assert result.converged and result.price == pytest.approx(price, rel=rtol)


def assert_takes_the_same_calls(then, now, name):
    """Old arguments keep their place, kind and default, and new ones have a default."""
    old = then.parameters
    new = {key: entry for key, entry in now.parameters.items() if key != "self"}
    in_order = [key for key, entry in old.items() if entry.kind is entry.POSITIONAL_OR_KEYWORD]
    assert list(new)[: len(in_order)] == in_order, name
    for key, entry in old.items():
        assert new[key].kind in (entry.kind, entry.POSITIONAL_OR_KEYWORD), (name, key)
        assert entry.default is entry.empty or new[key].default == entry.default, (name, key)
    for key in new.keys() - old.keys():
        assert new[key].default is not new[key].empty or new[key].kind is new[key].VAR_KEYWORD, (name, key)


@pytest.mark.parametrize("listing", named("interface.txt"))
def test_names_signatures_and_flags_remain(listing):
    commands = typer.main.get_command(app).commands
    for line in (HERE / listing).read_text().splitlines():
        name, bracket, arguments = line.partition("(")
        if line.startswith("sgwave "):
            _, command, *flags = line.split()
            assert set(flags) <= {flag for entry in commands[command].params for flag in entry.opts}
        elif bracket:
            scope = {}
            exec(f"def then({arguments}: pass", scope)
            assert_takes_the_same_calls(inspect.signature(scope["then"]), inspect.signature(attrgetter(name)(sg)), name)
        else:
            path, _, member = name.rpartition(".")
            owner = attrgetter(path)(sg) if path else sg
            fields = dataclasses.fields(owner) if dataclasses.is_dataclass(owner) else ()
            assert hasattr(owner, member) or member in {field.name for field in fields}, name
