"""Scenarios for socket_calls.rs and loopback.rs: `socket_calls.py NAME ARG...`. A failure raises."""

import contextlib
import ctypes
import errno
import os
import resource
import select
import signal
import socket
import struct
import sys
import threading
import time
from socket import AF_INET, AF_INET6, AF_UNIX, SOCK_DGRAM, SOL_SOCKET

HOME = "127.0.0.1"
PATIENCE = 60
libc = ctypes.CDLL(None, use_errno=True)


@contextlib.contextmanager
def fails_with(*numbers):
    try:
        yield
    except OSError as error:
        assert error.errno in numbers, error
    else:
        raise AssertionError("it succeeded")


def server(host=HOME, backlog=8, port=0):
    family = AF_INET6 if ":" in host else AF_INET
    return socket.create_server(
        (host, port), family=family, backlog=backlog, dualstack_ipv6=host == "::"
    )


def exchange(client, listener):
    accepted, peer = listener.accept()
    assert peer[1] == client.getsockname()[1] and accepted.getpeername() == peer
    client.sendall(b"ping")
    assert accepted.recv(4) == b"ping"
    return accepted


def in_epoll(file, events=select.EPOLLIN | select.EPOLLOUT):
    epoll = select.epoll()
    epoll.register(file, events)
    return epoll


def falls_silent(epoll):
    deadline = time.monotonic() + PATIENCE
    while epoll.poll(0):
        assert time.monotonic() < deadline
        time.sleep(0.01)


def fill(listener):
    """Returns a connection that takes up a queue of one, and a client that has to wait."""
    first = socket.create_connection(listener.getsockname())
    second = socket.socket()
    second.setblocking(False)
    assert second.connect_ex(listener.getsockname()) == errno.EINPROGRESS
    return first, second


def tell_and_wait(port):
    print(port, "ready", flush=True)
    sys.stdin.readline()


# These pass with and without a jail.


def every_local_address():
    for bound, targets in [
        (HOME, [HOME, "0.0.0.0", "::ffff:" + HOME]),
        ("0.0.0.0", [HOME, "127.0.0.2"]),
        ("::1", ["::1"]),
        ("::", [HOME, "::1"]),
    ]:
        listener = server(bound)
        assert listener.getsockname()[0] == bound
        for target in targets:
            exchange(socket.create_connection((target, listener.getsockname()[1])), listener)


def free_port_can_be_taken_again():
    with socket.socket() as finder:
        finder.bind((HOME, 0))
        address = finder.getsockname()
    for _ in range(2):
        with socket.socket() as listener:
            listener.bind(address)
            listener.listen()
            with fails_with(errno.EADDRINUSE):
                socket.socket().bind(address)


def closed_port_refuses_until_it_listens():
    listener, client = socket.socket(), socket.socket()
    listener.bind((HOME, 0))
    address = listener.getsockname()
    assert client.connect_ex(address) == errno.ECONNREFUSED
    listener.listen()
    client.connect(address)
    exchange(client, listener)
    listener.close()
    assert socket.socket().connect_ex(address) == errno.ECONNREFUSED


def each_end_hears_a_reset():
    listener = server()
    for order in (1, -1):
        client = socket.create_connection(listener.getsockname())
        closing, writing = (client, exchange(client, listener))[::order]
        closing.close()
        writing.settimeout(PATIENCE)
        assert writing.recv(1) == b""
        with fails_with(errno.EPIPE, errno.ECONNRESET):
            while True:
                writing.send(bytes(1000))


def full_queue_delays_a_client():
    listener = server(backlog=0)
    first, second = fill(listener)
    exchange(first, listener)
    assert select.select([], [second], [], PATIENCE)[1]
    exchange(second, listener)


def waiting_client_fails_when_the_listener_closes():
    listener = server(backlog=0)
    _first, second = fill(listener)
    listener.close()
    assert select.select([], [second], [], PATIENCE)[1]
    assert second.getsockopt(SOL_SOCKET, socket.SO_ERROR) != 0


def accept_ends_for_each_reason():
    listener = server()
    listener.setblocking(False)
    with fails_with(errno.EAGAIN):
        listener.accept()
    listener.setblocking(True)

    signal.signal(signal.SIGUSR1, lambda *_: None)
    ticker = os.fork()
    while not ticker:
        time.sleep(0.05)
        os.kill(os.getppid(), signal.SIGUSR1)
    assert libc.accept(listener.fileno(), None, None) == -1 and ctypes.get_errno() == errno.EINTR
    os.kill(ticker, signal.SIGKILL)
    os.waitpid(ticker, 0)

    timed = server()
    timed.setsockopt(SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 50000))
    with fails_with(errno.EAGAIN):
        timed.accept()

    threading.Timer(0.1, listener.shutdown, [socket.SHUT_RDWR]).start()
    with fails_with(errno.EINVAL):
        listener.accept()


def connection_waits_for_a_free_descriptor():
    listener = server()
    listener.settimeout(PATIENCE)
    client, files = socket.create_connection(listener.getsockname()), []
    resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))
    with fails_with(errno.EMFILE):
        while True:
            files.append(os.dup(0))
    with fails_with(errno.EMFILE):
        listener.accept()
    os.close(files[0])
    exchange(client, listener)


def unix_server_outlasts_many_others():
    def listening(name):
        listener = socket.socket(AF_UNIX)
        listener.bind(name)
        listener.listen()
        return listener

    prefix = "\0" + os.getcwd()
    servers = {name: listening(name) for name in ("server", prefix)}
    for number in range(520):
        listening(prefix + str(number)).close()
    for name in servers:
        socket.socket(AF_UNIX).connect(name)
    os.unlink("server")


def forked_workers_share_a_listener():
    listener = server()
    workers = []
    for _ in range(4):
        workers.append(os.fork())
        while not workers[-1]:
            listener.accept()[0].sendall(b"hi")
    address = listener.getsockname()
    listener.close()
    for _ in range(40):
        assert socket.create_connection(address, PATIENCE).recv(2) == b"hi"
    for worker in workers:
        os.kill(worker, signal.SIGKILL)


def signals_repeat_no_call():
    signal.signal(signal.SIGALRM, lambda *_: None)
    signal.siginterrupt(signal.SIGALRM, False)
    signal.setitimer(signal.ITIMER_REAL, 0.001, 0.001)
    for _ in range(100):
        listener = server()
        exchange(socket.create_connection(listener.getsockname(), PATIENCE), listener)
    signal.setitimer(signal.ITIMER_REAL, 0)


def signals_fail_no_call_that_cannot_block():
    listener, (one, other) = server(), socket.socketpair()
    for each in (listener, one, other):
        each.setblocking(False)
    header = ctypes.create_string_buffer(64)
    pipe = b"/dev/fd/%d" % os.pipe()[1]
    signal.signal(signal.SIGALRM, lambda *_: None)
    signal.setitimer(signal.ITIMER_REAL, 0.0005, 0.0005)
    for _ in range(1000):
        for call in (
            lambda: libc.accept(listener.fileno(), None, None),
            lambda: libc.sendmsg(one.fileno(), header, 0),
            lambda: libc.recvmsg(other.fileno(), header, 0),
            lambda: libc.close(libc.open(pipe, os.O_WRONLY)),
        ):
            assert call() >= 0 or ctypes.get_errno() == errno.EAGAIN, ctypes.get_errno()
    signal.setitimer(signal.ITIMER_REAL, 0)


def closed_sockets_leave_epoll():
    failed = socket.socket(AF_UNIX)
    failed.setblocking(False)
    epoll = in_epoll(failed)
    assert failed.connect_ex("missing") == errno.ENOENT
    failed.close()
    assert not epoll.poll(0)
    with socket.socket() as unused:
        epoll = in_epoll(unused)
    falls_silent(epoll)


def full_datagram_queue_blocks():
    receiver, sender = socket.socket(AF_UNIX, SOCK_DGRAM), socket.socket(AF_UNIX, SOCK_DGRAM)
    receiver.bind("receiver")
    queued = 0
    with fails_with(errno.EAGAIN):
        while sender.sendto(b"x", socket.MSG_DONTWAIT, "receiver"):
            queued += 1
    threading.Timer(0.1, lambda: [receiver.recv(1) for _ in range(queued)]).start()
    assert sender.sendto(b"y", "receiver") == 1
    os.unlink("receiver")


def every_way_to_send_a_datagram_arrives():
    receiver, sender = socket.socket(AF_UNIX, SOCK_DGRAM), socket.socket(AF_UNIX, SOCK_DGRAM)
    name = b"\0" + os.getcwdb()
    receiver.bind(name)
    assert receiver.getsockname() == name
    with fails_with(errno.ENOTCONN):
        sender.send(b"0")
    sender.sendto(b"1", name)
    sender.sendmsg([b"2"], [], 0, name)
    address = ctypes.create_string_buffer(struct.pack("H", AF_UNIX) + name)
    data = ctypes.create_string_buffer(b"3")
    piece = ctypes.create_string_buffer(struct.pack("PN", ctypes.addressof(data), 1))
    fields = (ctypes.addressof(address), len(name) + 2, ctypes.addressof(piece), 1)
    header = ctypes.create_string_buffer(struct.pack("PIPN", *fields), 64)
    assert libc.sendmmsg(sender.fileno(), header, 1, 0) == 1 and header.raw[56] == 1
    sender.connect(name)
    sender.send(b"4")
    assert b"".join(receiver.recv(9, socket.MSG_DONTWAIT) for _ in range(4)) == b"1234"


def udp_socket_keeps_its_kind_and_options():
    ip_recverr = 11
    for family, level, name in [
        (AF_INET, socket.IPPROTO_IP, ip_recverr),
        (AF_INET, socket.IPPROTO_IP, socket.IP_MULTICAST_TTL),
        (AF_INET6, socket.IPPROTO_IPV6, socket.IPV6_RECVHOPLIMIT),
    ]:
        udp = socket.socket(fileno=socket.socket(family, SOCK_DGRAM).detach())
        assert (udp.family, udp.type) == (family, SOCK_DGRAM)
        for value in (1, 0):
            udp.setsockopt(level, name, value)
            assert udp.getsockopt(level, name) == value


def ranking_addresses_is_no_denial():
    assert len(socket.getaddrinfo(None, 80, type=socket.SOCK_STREAM)) == 2


# These need a server or a grant.


def epoll_and_dup_outlast_connect(host, port):
    client = socket.socket()
    client.setblocking(False)
    twin, epoll = client.dup(), in_epoll(client, select.EPOLLIN | select.EPOLLET)
    epoll.poll(0)
    client.connect_ex((host, int(port)))
    assert select.select([], [twin], [], PATIENCE)[1]
    twin.send(b"GET /file HTTP/1.0\r\nHost: dl.example.com\r\n\r\n")
    assert epoll.poll(PATIENCE) and client.recv(4) == b"HTTP"
    epoll.modify(client, select.EPOLLOUT)


def second_connect_tells_of_a_timeout(port):
    client = socket.socket()
    client.setblocking(False)
    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, 100)
    assert client.connect_ex((HOME, int(port))) == errno.EINPROGRESS
    assert select.select([], [client], [], PATIENCE)[1]
    assert client.connect_ex((HOME, int(port))) == errno.ETIMEDOUT


def lookup_among_open_files(count):
    """musl and c-ares drop a reply that does not seem to come from the server."""
    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    for _ in range(int(count)):
        os.dup(0)
    resolver, sender = socket.socket(AF_INET, SOCK_DGRAM), ctypes.create_string_buffer(16)
    resolver.sendmsg([struct.pack("!6H", 1, 0, 1, 0, 0, 0) + b"\1a\0\0\1\0\1"], [], 0, (HOME, 53))
    room = ctypes.byref(ctypes.c_int(16))
    assert libc.recvfrom(resolver.fileno(), ctypes.create_string_buffer(512), 512, 0, sender, room) > 0
    assert sender.raw[2:8] == struct.pack("!H", 53) + socket.inet_aton(HOME)


def closed_inotify_leaves_epoll():
    in_create = 0x100
    instance = libc.inotify_init1(0)
    assert libc.inotify_add_watch(instance, b".", in_create) > 0
    epoll = in_epoll(instance)
    open("first", "w").close()
    assert epoll.poll(PATIENCE)
    os.close(instance)
    assert not epoll.poll(0)


def idle_resolvers_hold_up_no_connection():
    resolvers = [socket.socket(AF_INET, SOCK_DGRAM) for _ in range(120)]
    for resolver in resolvers:
        resolver.connect((HOME, 53))
    listener = server()
    exchange(socket.create_connection(listener.getsockname()), listener)


def wait_for_own_server(port):
    assert socket.socket().connect_ex((HOME, int(port))) == errno.ECONNREFUSED
    listener = server(port=int(port))
    exchange(socket.create_connection(listener.getsockname()), listener)


def udp_to_self():
    receiver = socket.socket(AF_INET, SOCK_DGRAM)
    receiver.bind((HOME, 0))
    socket.socket(AF_INET, SOCK_DGRAM).sendmsg([b"x"], [], 0, receiver.getsockname())
    receiver.recv(1)


def udp_server(port):
    receiver = socket.socket(AF_INET, SOCK_DGRAM)
    receiver.bind((HOME, int(port)))
    select.select([receiver], [], [])
    receiver.recv(1)


def datagram_errors(*paths):
    print(*(socket.socket(AF_UNIX, SOCK_DGRAM).connect_ex(path) for path in paths))


def hold_datagram_name(name):
    holder = socket.socket(AF_UNIX, SOCK_DGRAM)
    holder.bind("\0" + name)
    tell_and_wait(0)


def connect_to_own_listener():
    listener, other = server(), server()
    assert listener.connect_ex(other.getsockname()) == errno.EISCONN
    tell_and_wait(listener.getsockname()[1])


def connect_after_closing():
    with server() as listener:
        address = listener.getsockname()
    # Any call of `bind` has the broker let go of what the jail has closed.
    socket.socket().bind((HOME, 0))
    tell_and_wait(address[1])
    socket.create_connection(address)


def connect_past_own_name(name):
    """The same abstract name means another server for another type of socket."""
    own = socket.socket(AF_UNIX, socket.SOCK_SEQPACKET)
    own.bind("\0" + name)
    own.listen()
    socket.socket(AF_UNIX, socket.SOCK_SEQPACKET).connect("\0" + name)
    print(socket.socket(AF_UNIX).connect_ex("\0" + name))


def listener_with_its_own_ttl():
    listener = server()
    for hops in (255, 100):
        listener.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, hops)
        exchange(socket.create_connection(listener.getsockname(), PATIENCE), listener)
        print(hops)


def share_port(port):
    socket.create_server((HOME, int(port)), reuse_port=True)


def wildcard_interface():
    print(server("0.0.0.0").getsockopt(SOL_SOCKET, socket.SO_BINDTODEVICE, 16).strip(b"\0"))


globals()[sys.argv[1]](*sys.argv[2:])
