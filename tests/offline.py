"""Keep the tests and benchmarks from contacting anything but servers on this machine.

Python's own connections and look-ups are refused by an audit hook. Compiled clients and child
processes do not pass through it, so the environment gives them dummy keys, and a closed local port
as their endpoint, their metadata host and their proxy.
"""

import ipaddress
import os
import socket
import sys

CLOSED_PORT = "http://127.0.0.1:9"
ENVIRONMENT = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_REGION": "us-east-1",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    "AWS_ENDPOINT_URL": CLOSED_PORT,
    "AWS_METADATA_ENDPOINT": CLOSED_PORT,
    "AWS_EC2_METADATA_SERVICE_ENDPOINT": CLOSED_PORT,
    "NO_GCE_CHECK": "true",
    "GCE_METADATA_HOST": "127.0.0.1:9",
    "GCE_METADATA_IP": "127.0.0.1:9",
    "GOOGLE_BASE_URL": CLOSED_PORT,
    "STORAGE_EMULATOR_HOST": CLOSED_PORT,
    "http_proxy": CLOSED_PORT,
    "https_proxy": CLOSED_PORT,
    "no_proxy": "127.0.0.1,localhost",
}
# What was refused. It is kept, since the code under test may swallow the error.
tried = []


def begin():
    for name in list(os.environ):
        if name.startswith(("AWS_", "GOOGLE_")) or name.lower().endswith("_proxy"):
            del os.environ[name]
    os.environ.update(ENVIRONMENT)
    sys.addaudithook(check)


def check(event, arguments):
    if event in ("socket.getaddrinfo", "socket.gethostbyname"):
        host = arguments[0]
    elif event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    else:
        return
    if not _is_this_machine(host):
        tried.append(host)
        raise OSError(f"A test may not contact {host}.")


def _is_this_machine(host):
    host = host.decode() if isinstance(host, bytes) else host
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host in (None, "", "localhost", socket.gethostname())
    return address.is_loopback or address.is_unspecified


def fail_if_tried():
    hosts, tried[:] = list(tried), []
    assert not hosts, f"The test tried to contact {hosts}."
