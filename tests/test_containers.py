"""The container and job files agree with the package and each other. No image is built."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import typer.main
from helpers import ROOT

from shoal.ensemble import cli

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())

posix = pytest.mark.skipif(sys.platform == "win32", reason="runs shell scripts")


def found(pattern, name):
    matches = re.findall(pattern, (ROOT / name).read_text(), re.MULTILINE)
    assert matches, f"{name} has nothing like {pattern}"
    return matches


def parse(arguments):
    """The parameters that `shoal ARGUMENTS` would run with. Raises if the command is refused."""
    name, *rest = arguments
    return typer.main.get_command(cli.app).commands[name].make_context(name, rest).params


def stand_ins(folder, **scripts):
    """An environment in which each named command is a shell script."""
    for name, body in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    return os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


def test_images_copy_what_the_install_needs():
    needed = {"pyproject.toml", "constraints.txt", "containers/install.sh"}
    needed |= {PROJECT["project"]["readme"], *PROJECT["tool"]["setuptools"]["package-dir"].values()}
    docker = set(found(r"^!(.+)", ".dockerignore"))
    apptainer = dict(found(r"^ +(\S+) /opt/shoal-source/(\S+)$", "containers/shoal.def"))
    assert needed <= docker == set(apptainer)
    assert all(source == target for source, target in apptainer.items())
    assert [name for name in docker if not (ROOT / name).exists()] == []


def test_images_share_a_base_that_the_constraints_cover():
    [base] = found(r"^FROM (\S+)", "containers/Dockerfile")
    assert found(r"^From: (\S+)", "containers/shoal.def") == [base]
    [python] = found(r'^jax==.*python_version == "(.+)"', "constraints.txt")
    assert re.fullmatch(rf"python:{re.escape(python)}\.\d+-slim-[a-z]+", base)


def test_images_ask_for_extras_that_exist():
    """pip only warns of an unknown extra, and the image would be built without it."""
    extras = ",".join(found(r"extras=(\S+)", "containers/install.sh")).split(",")
    assert set(extras) <= set(PROJECT["project"]["optional-dependencies"])


def test_the_cache_volume_is_private_to_the_user():
    dockerfile = "containers/Dockerfile"
    [cache] = found(r"SHOAL_CACHE=(\S+)", dockerfile)
    [(uid, name)] = found(r"useradd --uid ([1-9]\d*) .* (\w+) \\$", dockerfile)
    assert found(r"^VOLUME (\S+)", dockerfile) == [cache]
    assert found(r"^USER (\d+)", dockerfile) == [uid]
    assert found(rf"install -d -o (\w+) .*-m (\d+) {cache}\b", dockerfile) == [(name, "700")]


@posix
@pytest.mark.parametrize(
    ("device", "message"), [("gpu", "must be cpu or cuda"), ("cpu", "pins nothing for Python 3.9")]
)
def test_install_refuses_what_it_cannot_pin(tmp_path, device, message):
    environment = stand_ins(tmp_path, python3='[ "$1" = -c ] && echo 3.9')
    command = ["sh", ROOT / "containers/install.sh", device]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert message in done.stderr


def test_the_kubernetes_job_keeps_its_files_and_retries_only_what_may_pass():
    job = "containers/kubernetes.yaml"
    [arguments], [mount] = found(r"args: (\[.*\])", job), found(r"mountPath: (\S+)", job)
    [cache] = found(r"name: SHOAL_CACHE.*\n +value: (\S+)", job)
    assert Path(mount) in Path(parse(json.loads(arguments))["out"]).parents
    assert Path(mount) in Path(cache).parents
    [final] = found(r"values: (\[.*\])", job)
    assert json.loads(final) == [cli.BAD_INPUT, cli.BASE_FAILED]


SLURM_JOB = ["bash", ROOT / "containers/slurm.sh", "shoal.sif", "my study.toml", "my results"]


@posix
@pytest.mark.parametrize("status", [0, cli.BAD_INPUT, cli.BASE_FAILED])
def test_the_slurm_job_ends_as_shoal_does(tmp_path, status):
    environment = stand_ins(
        tmp_path, apptainer=f'printf "%s\\n" "$@"; exit {status}', scontrol="echo requeued >&2"
    )
    done = subprocess.run(SLURM_JOB, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (status, "")
    words = done.stdout.splitlines()
    given = parse(words[words.index("shoal.sif") + 1 :])
    assert (str(given["study"]), str(given["out"])) == ("my study.toml", "my results")


@posix
def test_the_slurm_job_requeues_itself_before_the_time_limit(tmp_path):
    [warning] = found(r"^#SBATCH --signal=B:(\w+)@", "containers/slurm.sh")
    environment = stand_ins(tmp_path, apptainer="echo started; exec sleep 20", scontrol='echo "$@"')
    with subprocess.Popen(
        SLURM_JOB,
        env=environment | {"SLURM_JOB_ID": "7"},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as job:
        try:
            assert job.stdout.readline() == "started\n"
            job.send_signal(signal.Signals[f"SIG{warning}"])
            assert job.stdout.readline() == "requeue 7\n"
            os.killpg(job.pid, 0)  # the run is still going: the request did not wait for it
        finally:
            os.killpg(job.pid, signal.SIGKILL)


def test_commands_in_the_manual_parse():
    image = r"(?:shoal:\w+|\.sif)"
    for line in found(rf"^(?!.*\b(?:build|sbatch)\b).*{image} ([a-z].*)$", "docs/scale.md"):
        parse(shlex.split(line, comments=True))


def test_the_job_limits_its_cores_and_the_image_finds_gkes_driver():
    job = "containers/kubernetes.yaml"
    assert found(r"limits:\n +cpu: (\S+)", job) == found(r"requests:\n +cpu: (\S+)", job)
    [path] = found(r"LD_LIBRARY_PATH=(\S+)", "containers/Dockerfile")
    assert "/usr/local/nvidia/lib64" in path.split(":")


def test_a_checkout_by_git_for_windows_leaves_the_scripts_runnable(tmp_path):
    shutil.copytree(ROOT / "containers", tmp_path / "containers")
    shutil.copy(ROOT / ".gitattributes", tmp_path)
    git = ["git", "-C", tmp_path, "-c", "core.autocrlf=true"]
    for command in (["init", "-q"], ["add", "."], ["checkout-index", "--all", "--prefix=copy/"]):
        subprocess.run([*git, *command], check=True, capture_output=True)
    for name in ("install.sh", "slurm.sh"):
        assert b"\r" not in (tmp_path / "copy/containers" / name).read_bytes()
