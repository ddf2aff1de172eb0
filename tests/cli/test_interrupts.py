"""Ctrl-C while the main thread cannot answer."""

import select
import signal
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")

SCRIPT = """
import hashlib, signal, time
from prosail_retrieval_cli._interrupts import answering_interrupts

class Callback:
    def __del__(self):
        print(flush=True)
        time.sleep(100)

def like_the_compiler():
    print(flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)

signal.signal(signal.SIGINT, signal.default_int_handler)
with answering_interrupts(lambda: "Resume it."):
    {}()
"""


@pytest.fixture
def interrupted(request):
    command = [sys.executable, "-c", SCRIPT.format(request.param)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        process.stdout.readline()
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        process.send_signal(signal.SIGINT)
        yield process
        process.kill()


@pytest.mark.parametrize("interrupted", ["like_the_compiler"], indirect=True)
def test_the_first_is_answered_and_the_second_stops(interrupted):
    assert select.select([interrupted.stderr], [], [], 20)[0]
    assert "press Ctrl-C again" in interrupted.stderr.readline()
    interrupted.send_signal(signal.SIGINT)
    assert interrupted.wait(20) == 1
    assert interrupted.stderr.read() == "Interrupted. Resume it.\n"


@pytest.mark.parametrize("interrupted", ["Callback"], indirect=True)
def test_one_that_python_would_drop_still_stops(interrupted):
    assert interrupted.wait(20) == 1
    assert "Interrupted. Resume it." in interrupted.stderr.read()
