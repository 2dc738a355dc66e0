"""Prints what each call on files answers, so that a jail can be compared with a bare kernel."""

import errno
import fcntl
import itertools
import os
import pty
import shutil
import socket
import stat
import subprocess
import threading

NAMES = [
    "file", "file/", "folder", "folder/", "full", "to_file", "to_folder", "to_folder/", "dangling",
    "loop", "new", "new/", "new/below", "file/below", "folder/.", "folder/..", "", "x" * 256,
]
FLAGS = [
    0, os.O_WRONLY, os.O_RDWR | os.O_APPEND, os.O_NOFOLLOW, os.O_DIRECTORY, os.O_NONBLOCK, os.O_TRUNC,
    os.O_CREAT, os.O_CREAT | os.O_EXCL, os.O_WRONLY | os.O_CREAT | os.O_TRUNC,
    os.O_WRONLY | os.O_CREAT | os.O_EXCL, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW,
    os.O_RDWR | os.O_TMPFILE,
]


def state():
    found = [(name, os.lstat(name)) for name in sorted(os.listdir())]
    return [(name, oct(it.st_mode), it.st_nlink, it.st_size) for name, it in found]


def fresh_folder():
    os.chdir(TOP)
    shutil.rmtree("work", ignore_errors=True)
    os.makedirs("work/full/inner")
    os.chdir("work")
    os.mkdir("folder")
    with open("file", "w") as file:
        file.write("text")
    for target, link in [("file", "to_file"), ("folder", "to_folder"), ("made", "dangling")]:
        os.symlink(target, link)
    os.symlink("loop", "loop")


def show(call, *arguments):
    before = state()
    try:
        answer = call(*arguments)
    except OSError as error:
        answer = errno.errorcode[error.errno]
    after = state()
    print(call.__name__, arguments, answer, [entry for entry in after if entry not in before], len(after))
    if after != before:
        fresh_folder()


def opens(name, flags):
    fd = os.open(name, flags, 0o666)
    shown = os.O_ACCMODE | os.O_APPEND | os.O_NONBLOCK
    answer = fcntl.fcntl(fd, fcntl.F_GETFL) & shown, oct(os.fstat(fd).st_mode)
    os.close(fd)
    return answer


def links_to(name):
    os.symlink("anywhere", name)


def links_following(old, new):
    os.link(old, new, src_dir_fd=os.open(".", os.O_PATH), follow_symlinks=True)


def names_an_unnamed_file():
    fd = os.open(".", os.O_WRONLY | os.O_TMPFILE, 0o666)
    links_following(f"/proc/self/fd/{fd}", "named")


def meets_at_a_fifo(first, second):
    os.mkfifo("fifo")
    ends = {}
    early = threading.Thread(target=lambda: ends.update({first: os.open("fifo", first)}))
    early.start()
    early.join(0.1)
    waited = early.is_alive()
    ends[second] = os.open("fifo", second)
    early.join()
    os.write(ends[os.O_WRONLY], b"sent")
    return waited, os.read(ends[os.O_RDONLY], 9)


def binds():
    socket.socket(socket.AF_UNIX).bind("socket")
    return stat.S_ISSOCK(os.stat("socket").st_mode)


def reads_its_streams():
    return subprocess.run(["cat", "/dev/stdin", "/dev/null"], input=b"piped", capture_output=True).stdout


def reads_its_own_terminal():
    master, terminal = pty.openpty()
    os.write(master, b"typed\n")
    return subprocess.check_output(["head", "-1", os.ttyname(terminal)])


TOP = os.getcwd()
os.umask(0o027)
fresh_folder()
for pair in itertools.product(NAMES, FLAGS):
    show(opens, *pair)
for call, name in itertools.product([os.mkdir, os.mkfifo, os.unlink, os.rmdir, links_to], NAMES):
    show(call, name)
for call, name in itertools.product([os.rename, os.link, links_following], NAMES):
    for pair in [(name, "new"), ("file", name), ("full", name)]:
        show(call, *pair)
show(meets_at_a_fifo, os.O_RDONLY, os.O_WRONLY)
show(meets_at_a_fifo, os.O_WRONLY, os.O_RDONLY)
for call in [names_an_unnamed_file, binds, reads_its_streams, reads_its_own_terminal]:
    show(call)
