"""Shell completion."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "completed"),
    [
        ("place --lin", ["--link-rate"]),
        ("run --cfg j", ["job"]),
        ("run contacts=slaw contacts.hu", ["contacts.hurst="]),
        ("run experiment=infocom contacts.hi", ["contacts.history="]),
        ("run 'title=a b' +requests.ra", ["+requests.rate="]),
        ("run -m capacity=( library.pa", ["library.path="]),
        ("run strategies=[refined,recorded] op", ["options.refined.restarts="]),
        ("run strategies=[dp,lr", ["strategies=[dp,lru"]),
        ("run metrics=[fill,hit", ["metrics=[fill,hit_probability"]),
        ("run plot.y=mean", ["plot.y=mean_delay"]),
        ("run -m zipf=1,2,3 users=2,3 plot.x=", ["plot.x=zipf", "plot.x=users"]),
        ("run placements=", ["placements=true", "placements=false"]),
        ("run contacts.format=so", ["contacts.format=sociopatterns"]),
        ("run library.split=l", ["library.split=latest"]),
        ("run contacts.bad_rows=s", ["contacts.bad_rows=skip"]),
        ("run contacts.path=", []),
        ("report runs/x plot.style=ie", ["plot.style=ieee", "plot.style=ieee_wide"]),
        ("report runs/x plot.kind=h", ["plot.kind=heatmap"]),
        ("run experiment=none u", []),
        ("report ", []),
        ("report runs/x t", ["title="]),
        ("report runs/x plot.labels.g", ["plot.labels.greedy="]),
        ("reproduce fig", ["figures="]),
    ],
)
def test_what_can_follow(cli, line, completed):
    assert cli("completion zsh", f"--line=mobicache {line}").out.split() == completed


def test_a_users_configs_are_offered_and_their_code_is_not_run(cli):
    Path("mine.yaml").write_text("strategies: [loud:strategy, refined]")
    Path("loud.py").write_text("open('ran', 'w').close()")
    assert cli("completion zsh", "--line=mobicache run -cd . experiment=mi").out.split() == ["experiment=mine"]
    assert "options.refined.restarts=" in cli("completion zsh", "--line=mobicache run experiment=mine.yaml op").out
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("line", "completed"),
    [
        ("re", ["reproduce", "report", "rerun"]),
        ("run experiment=pop", ["popular_share"]),
        ("run contacts=slaw contacts.sp", ["contacts.speed="]),
    ],
)
def test_bash_completes(line, completed):
    program = Path(sys.executable).with_name("mobicache")
    script = 'eval "$("$0" completion bash)"; COMP_LINE=$1 COMP_POINT=${#1}; _mobicache "$0"; echo "${COMPREPLY[*]}"'
    found = subprocess.run(
        ["bash", "-c", script, program, f"mobicache {line}"], capture_output=True, text=True, check=True
    )
    assert found.stdout.split() == completed
