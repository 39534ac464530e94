"""kbd as a new user gets it: installed outside the checkout, and run among modules of the user's own."""

import shutil
import subprocess
import sys

import pytest

from daemons import CLEAN_ENV, ROOT


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, env=CLEAN_ENV, **options)
    assert done.returncode == 0 and "KbdWarning" not in done.stderr, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """The working tree as a git repository of its own."""
    source = tmp_path / "source"
    for name in run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines():
        if (ROOT / name).exists():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, source / name)
    for step in (["init"], ["add", "."], ["commit", "-m", "A copy"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", *step, cwd=source)
    return source


def use_with_curl(kbd, work):
    serve = [kbd, "serve", "--bind", "tcp://127.0.0.1:*", "--http", "0"]
    with subprocess.Popen(serve, cwd=work, env=CLEAN_ENV, stdout=subprocess.PIPE, text=True) as daemon:
        try:
            base = [daemon.stdout.readline() for _ in range(2)][1].split()[-1] + "/v1/bases/default/"
            curl = ["curl", "-sN", "--noproxy", "*", "--max-time", "60"]
            with subprocess.Popen([*curl, base + "watch?text=holds+age(W,N)"], stdout=subprocess.PIPE) as watch:
                assert watch.stdout.readline().startswith(b":")
                run(*curl, "--fail", base + "update", "-d", '{"text": "age($w,41).", "params": {"w": "Zoe"}}')
                answers = '"answers":[{"W":"Zoe","N":41}]'
                assert answers in run(*curl, base + "query", "-d", '{"text": "holds age(W,N)?"}')
                assert answers in next(line for line in watch.stdout if line.startswith(b"data:")).decode()
                watch.terminate()
        finally:
            daemon.terminate()


def test_from_a_wheel_and_from_a_git_url(repository, tmp_path):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, repository)
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python, work = tmp_path / "env/bin/python", tmp_path / "work"
    pip = [sys.executable, "-m", "pip", "--python", python]
    work.mkdir()
    for name in ("storage", "clients"):
        (work / f"{name}.py").write_text("raise SystemExit('kbd imported a module of the user')")
    for name in ("demo.py", "building.lups"):
        shutil.copy(ROOT / "examples" / name, work)

    for number, source in enumerate([*tmp_path.glob("*.whl"), f"git+{repository.as_uri()}"]):
        run(*pip, "install", "--quiet", "--no-compile", source)
        assert run(python, "demo.py", cwd=work).count("the same answers") == 2
        assert "is overridden" in run(python.with_name("kbd"), "run", "building.lups", "--db", f"{number}.db", cwd=work)
        if number == 0:
            use_with_curl(python.with_name("kbd"), work)
        files = run(*pip, "show", "--files", "kbd")
        assert all(
            name in files
            for name in ("kbd_client/py.typed", "kbd/_console/static/index.html", "lups/_semantics/wfsx.py")
        )
        run(*pip, "uninstall", "--yes", "kbd")
    assert number == 1
