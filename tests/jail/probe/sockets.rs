//! Socket actions. A Unix address that starts with `@` is abstract.

use std::io::{self, IoSlice, Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::net::{UnixDatagram, UnixListener, UnixStream};

use nix::sys::socket::{
    self, AddressFamily, Backlog, ControlMessage, MsgFlags, SockFlag, SockType, UnixAddr,
};

fn new_socket(family: AddressFamily, kind: SockType) -> nix::Result<OwnedFd> {
    socket::socket(family, kind, SockFlag::empty(), None)
}

fn unix_address(text: &str) -> UnixAddr {
    match text.strip_prefix('@') {
        #[cfg(target_os = "linux")]
        Some(name) => UnixAddr::new_abstract(name.as_bytes()).unwrap(),
        _ => UnixAddr::new(text).unwrap(),
    }
}

/// Connects without calling `connect`.
#[cfg(target_os = "linux")]
pub fn tcp_fast_open(address: &str) -> io::Result<()> {
    let address = socket::SockaddrIn::from(address.parse::<std::net::SocketAddrV4>().unwrap());
    let client = new_socket(AddressFamily::Inet, SockType::Stream)?;
    let fast_open = MsgFlags::from_bits_retain(libc::MSG_FASTOPEN);
    socket::sendto(client.as_raw_fd(), b"x", &address, fast_open)?;
    Ok(())
}

/// Prints what each `connect` on one non-blocking socket says, then closes it and waits for stdin.
#[cfg(target_os = "linux")]
pub fn tcp_connect_twice(address: &str) -> io::Result<()> {
    use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
    use std::os::fd::AsFd;

    let address: socket::SockaddrIn = address.parse().unwrap();
    let client =
        socket::socket(AddressFamily::Inet, SockType::Stream, SockFlag::SOCK_NONBLOCK, None)?;
    for _ in 0..2 {
        println!("{:?}", socket::connect(client.as_raw_fd(), &address));
        poll(&mut [PollFd::new(client.as_fd(), PollFlags::POLLOUT)], PollTimeout::NONE)?;
    }
    drop(client);
    io::stdin().read(&mut [0]).map(drop)
}

/// Prints the port that it listens on, or 0 if it may not listen.
pub fn tcp_serve() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").inspect_err(|_| println!("0 ready"))?;
    println!("{} ready", listener.local_addr()?.port());
    loop {
        let _ = listener.accept()?.0.write_all(b"hello");
    }
}

pub fn tcp_to_self() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let client = TcpStream::connect(listener.local_addr()?)?;
    exchange(client, listener.accept()?.0)
}

pub fn udp_send(address: &str) -> io::Result<()> {
    UdpSocket::bind("127.0.0.1:0")?.send_to(b"x", address).map(drop)
}

fn unix_client(address: &str) -> io::Result<UnixStream> {
    let client = new_socket(AddressFamily::Unix, SockType::Stream)?;
    socket::connect(client.as_raw_fd(), &unix_address(address))?;
    Ok(client.into())
}

pub fn unix_connect(address: &str) -> io::Result<()> {
    unix_client(address).map(drop)
}

/// Sends a datagram. With `pair-` before the call, from one end of a socket pair.
pub fn unix_send(how: &str, address: &str) -> io::Result<()> {
    let (sender, _peer, how) = match how.strip_prefix("pair-") {
        Some(how) => UnixDatagram::pair().map(|(one, other)| (one, Some(other), how))?,
        None => (UnixDatagram::unbound()?, None, how),
    };
    let (fd, address, none) = (sender.as_raw_fd(), unix_address(address), MsgFlags::empty());
    let data = [IoSlice::new(b"x")];
    match how {
        "connect" => {
            _ = socket::connect(fd, &address).and_then(|()| socket::send(fd, b"x", none))?
        }
        "sendto" => _ = socket::sendto(fd, b"x", &address, none)?,
        "sendmsg" => _ = socket::sendmsg(fd, &data, &[], none, Some(&address))?,
        #[cfg(target_os = "linux")]
        "sendmmsg" => {
            let mut headers = socket::MultiHeaders::preallocate(1, None);
            socket::sendmmsg(fd, &mut headers, [&data], [Some(address)], [], none)?;
        }
        _ => panic!("unknown call {how}"),
    }
    Ok(())
}

pub fn unix_bind(address: &str) -> io::Result<OwnedFd> {
    let bound = new_socket(AddressFamily::Unix, SockType::Stream)?;
    socket::bind(bound.as_raw_fd(), &unix_address(address))?;
    Ok(bound)
}

pub fn unix_to_self(address: &str) -> io::Result<()> {
    let listener = unix_bind(address)?;
    socket::listen(&listener, Backlog::MAXCONN)?;
    let client = unix_client(address)?;
    exchange(client, UnixListener::from(listener).accept()?.0)
}

/// Passes a byte and a descriptor over each kind of pair.
pub fn socket_pairs() -> io::Result<()> {
    let on_linux = cfg!(target_os = "linux").then_some(SockType::SeqPacket);
    for kind in [SockType::Stream, SockType::Datagram].into_iter().chain(on_linux) {
        let (one, other) = socket::socketpair(AddressFamily::Unix, kind, None, SockFlag::empty())?;
        let (data, rights) = ([IoSlice::new(b"x")], [ControlMessage::ScmRights(&[0])]);
        socket::sendmsg::<()>(one.as_raw_fd(), &data, &rights, MsgFlags::empty(), None)?;
        assert_eq!(socket::recv(other.as_raw_fd(), &mut [0; 8], MsgFlags::empty())?, 1);
    }
    Ok(())
}

fn exchange(mut writer: impl Write, mut reader: impl Read) -> io::Result<()> {
    writer.write_all(b"x")?;
    reader.read_exact(&mut [0])
}
