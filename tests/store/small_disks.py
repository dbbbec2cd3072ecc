"""Disks of 2 MB that a test can fill: a real one, and one that needs no privileges."""

import _sqlite3
import ctypes
import errno
import os
import shutil
import subprocess
from contextlib import contextmanager, suppress
from ctypes import CFUNCTYPE, c_char_p, c_int, c_int64, c_size_t, c_ssize_t, c_void_p
from itertools import count
from pathlib import Path

import pytest

BLOCK = 4096


class Mounted:
    def __init__(self, path):
        self.path = path
        self._ballast = path / "ballast"

    def leave(self, blocks):
        """Fill all but so many blocks. With None, there is no room even for an empty file."""
        self.empty()
        self._ballast.mkdir()
        size = shutil.disk_usage(self.path).free - BLOCK * (blocks or 0)
        (self._ballast / "data").write_bytes(bytes(size))
        with suppress(OSError):
            for number in count() if blocks is None else ():
                (self._ballast / str(number)).touch()

    def empty(self):
        shutil.rmtree(self._ballast, ignore_errors=True)


@contextmanager
def mounted(path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m,nr_inodes=32", "tmpfs", path]
    if os.sysconf("SC_PAGE_SIZE") != BLOCK or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root, and pages of 4 kB")
    try:
        yield Mounted(path)
    finally:
        subprocess.run(["umount", "--lazy", path], check=True)


_Write = CFUNCTYPE(c_ssize_t, c_int, c_void_p, c_size_t, c_int64, use_errno=True)
_Open = CFUNCTYPE(c_int, c_char_p, c_int, c_int, use_errno=True)


class _Vfs(ctypes.Structure):
    """`sqlite3_vfs`, as far as the two methods by which a test may replace a system call."""

    _fields_ = (
        ("numbers", c_int * 3),
        ("others", c_void_p * 16),
        ("set_call", CFUNCTYPE(c_int, c_void_p, c_char_p, c_void_p)),
        ("get_call", CFUNCTYPE(c_void_p, c_void_p, c_char_p)),
    )


class Simulated:
    """Refuses this process's SQLite what a full disk would."""

    def __init__(self, path, write, open):
        self.path, self._write, self._open = path, write, open
        self.empty()

    def leave(self, blocks):
        self._capacity, self._makes_files = self._used() + (blocks or 0), blocks is not None

    def empty(self):
        self._capacity, self._makes_files = 512, True

    def _used(self):
        return sum(_blocks(file.stat().st_size) for file in self.path.rglob("*") if file.is_file())

    def write(self, descriptor, data, size, offset):
        held = _blocks(os.fstat(descriptor).st_size)
        is_here = Path(f"/proc/self/fd/{descriptor}").readlink().is_relative_to(self.path)
        if is_here and _blocks(offset + size) > held:
            size = min(size, (held + self._capacity - self._used()) * BLOCK - offset)
        return self._write(descriptor, data, size, offset) if size > 0 else _no_space()

    def open(self, name, flags, mode):
        file = Path(os.fsdecode(name))
        is_new = flags & os.O_CREAT and file.is_relative_to(self.path) and not file.exists()
        return _no_space() if is_new and not self._makes_files else self._open(name, flags, mode)


def _blocks(size):
    return -(-size // BLOCK)


def _no_space():
    ctypes.set_errno(errno.ENOSPC)
    return -1


@contextmanager
def simulated(path):
    library = ctypes.CDLL(getattr(_sqlite3, "__file__", None))
    if not hasattr(library, "sqlite3_vfs_find"):
        pytest.skip("this Python hides its SQLite")
    library.sqlite3_vfs_find.restype = c_void_p
    vfs = _Vfs.from_address(address := library.sqlite3_vfs_find(None))
    write = next((name for name in (b"pwrite64", b"pwrite") if vfs.get_call(address, name)), None)
    if write is None:
        pytest.skip("this SQLite does not write with pwrite")
    disk = Simulated(
        path, _Write(vfs.get_call(address, write)), _Open(vfs.get_call(address, b"open"))
    )
    calls = {write: _Write(disk.write), b"open": _Open(disk.open)}
    try:
        for name, call in calls.items():
            vfs.set_call(address, name, call)
        yield disk
    finally:
        for name in calls:
            vfs.set_call(address, name, None)
