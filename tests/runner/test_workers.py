import subprocess
import sys

SCRIPT = """
import os, pathlib, signal, sys
from firm_xr.runner._workers import Workers

def square(n):
    mark = pathlib.Path("died")
    if n == 3 and (sys.argv[1] == "always" or not mark.exists()):
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return n * n

if __name__ == "__main__":
    with Workers(2) as workers:
        print(list(workers.map(square, range(6), True)))
"""


def run(folder, dies):
    (folder / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", dies]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=100)


def test_a_killed_local_worker_is_replaced(tmp_path):
    assert run(tmp_path, "once").stdout.strip() == "[0, 1, 4, 9, 16, 25]"
    assert (tmp_path / "died").exists()


def test_a_task_that_always_kills_its_worker_is_an_error(tmp_path):
    assert "died twice" in run(tmp_path, "always").stderr
