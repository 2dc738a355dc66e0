//! Carries one plain HTTP request from the jail to a proxy or a host, and its response back.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::time::Duration;

use httparse::{Header, Status};

use super::http::{HEAD_TIME, MOST_HEADERS, malformed, read_head, read_response, read_until};

const IDLE_TIME: Duration = Duration::from_secs(300);

/// These speak to the proxy rather than to the host, or are written anew.
#[rustfmt::skip]
const NOT_PASSED: &[&str] = &[
    "host", "connection", "keep-alive", "upgrade", "expect", "te", "trailer", "max-forwards",
    "content-length", "transfer-encoding",
];

pub struct Relay<'a> {
    pub client: &'a TcpStream,
    pub upstream: TcpStream,
    /// The granted host, which replaces whatever the request names.
    pub authority: String,
    pub peer: Peer,
}

/// Who is upstream.
pub enum Peer {
    Host,
    Proxy { authorization: String },
}

enum Body {
    None,
    Sized(u64),
    Chunked,
}

impl Relay<'_> {
    pub fn run(self) {
        let head = read_head(self.client, HEAD_TIME);
        self.run_with(head);
    }

    /// For a request whose head has been read.
    pub fn run_with(self, head: io::Result<Vec<u8>>) {
        let has_credentials =
            matches!(&self.peer, Peer::Proxy { authorization } if !authorization.is_empty());
        let response = match head.and_then(|head| self.send_request(&head)) {
            Ok(()) => read_response(&self.upstream, IDLE_TIME).map_err(|_| 502),
            Err(error) if error.kind() == ErrorKind::InvalidData => Err(400),
            Err(error) if error.kind() == ErrorKind::TimedOut => Err(408),
            Err(_) => Err(502),
        };
        // A failure now means that one side has gone, and closing tells the other.
        let _ = match response {
            // A proxy's error page may quote the request, credentials included.
            Ok((status @ 400.., _)) if has_credentials => self.send_status(status),
            Ok((_, head)) => self.send_response(&head),
            Err(status) => self.send_status(status),
        };
        // Closing over unread input would reset the connection and lose the end of the response.
        let _ = self.client.shutdown(Shutdown::Write);
        let _ = read_until(self.client, HEAD_TIME, |_| false);
    }

    fn send_request(&self, head: &[u8]) -> io::Result<()> {
        self.client.set_write_timeout(Some(IDLE_TIME))?;
        self.upstream.set_write_timeout(Some(IDLE_TIME))?;
        let (head, body) = self.rewrite(head)?;
        (&self.upstream).write_all(&head)?;
        match body {
            Body::None => Ok(()),
            Body::Sized(length) => self.send_bytes(length),
            Body::Chunked => self.send_chunks(),
        }
    }

    fn rewrite(&self, head: &[u8]) -> io::Result<(Vec<u8>, Body)> {
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        let (Ok(Status::Complete(_)), Some(method), Some(path), Some(version)) =
            (request.parse(head), request.method, request.path, request.version)
        else {
            return Err(malformed());
        };
        // Not TRACE, which echoes the credentials, nor what a proxy takes as an order to itself.
        let is_plain =
            ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"].contains(&method);
        if !is_plain || !path.starts_with('/') {
            return Err(malformed());
        }
        let body = body_of(request.headers)?;
        let framing = match body {
            Body::None => String::new(),
            Body::Sized(length) => format!("Content-Length: {length}\r\n"),
            Body::Chunked if version == 0 => return Err(malformed()),
            Body::Chunked => "Transfer-Encoding: chunked\r\n".into(),
        };
        let authority = &self.authority;
        let (origin, authorization) = match &self.peer {
            Peer::Host => (String::new(), ""),
            Peer::Proxy { authorization } => (format!("http://{authority}"), &**authorization),
        };
        let start = format!(
            "{method} {origin}{path} HTTP/1.{version}\r\n\
             Host: {authority}\r\n{authorization}{framing}"
        );
        Ok((closing_head(start, request.headers, NOT_PASSED), body))
    }

    fn send_bytes(&self, length: u64) -> io::Result<()> {
        self.client.set_read_timeout(Some(IDLE_TIME))?;
        let sent = io::copy(&mut self.client.take(length), &mut &self.upstream)?;
        if sent == length { Ok(()) } else { Err(malformed()) }
    }

    /// Frames each chunk anew, so that the proxy cannot see the body end anywhere else.
    fn send_chunks(&self) -> io::Result<()> {
        let line = || read_until(self.client, IDLE_TIME, |line| line.ends_with(b"\n"));
        loop {
            let Ok(Status::Complete((_, length))) = httparse::parse_chunk_size(&line()?) else {
                return Err(malformed());
            };
            // Some servers keep a chunk's size in 32 bits.
            let size = i32::try_from(length).map_err(|_| malformed())?;
            (&self.upstream).write_all(format!("{size:x}\r\n").as_bytes())?;
            self.send_bytes(length)?;
            if line()? != b"\r\n" {
                return Err(malformed());
            }
            (&self.upstream).write_all(b"\r\n")?;
            if length == 0 {
                return Ok(());
            }
        }
    }

    fn send_response(&self, head: &[u8]) -> io::Result<()> {
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut response = httparse::Response::new(&mut headers);
        response.parse(head).map_err(|_| malformed())?;
        let (status, reason) = response.code.zip(response.reason).ok_or_else(malformed)?;
        let start = format!("HTTP/1.1 {status} {reason}\r\n");
        let head = closing_head(start, response.headers, &["connection", "keep-alive"]);
        (&*self.client).write_all(&head)?;
        self.upstream.set_read_timeout(Some(IDLE_TIME))?;
        pour(&self.upstream, self.client)
    }

    fn send_status(&self, status: u16) -> io::Result<()> {
        let start = format!("HTTP/1.1 {status} Error\r\nContent-Length: 0\r\n");
        (&*self.client).write_all(&closing_head(start, &[], &[]))
    }
}

/// Copies until `from` ends. Through a pipe, the kernel moves pages instead of bytes.
#[cfg(target_os = "linux")]
pub fn pour(from: &TcpStream, to: &TcpStream) -> io::Result<()> {
    use std::os::fd::{AsFd, BorrowedFd};

    use nix::fcntl::{FcntlArg, SpliceFFlags, fcntl, splice};

    const STEP: usize = 1 << 20;
    let step = |from: BorrowedFd, to: BorrowedFd, most| loop {
        match splice(from, None, to, None, most, SpliceFFlags::empty()) {
            Err(nix::errno::Errno::EINTR) => {}
            outcome => return outcome,
        }
    };
    let (outlet, inlet) = io::pipe()?;
    let _only_faster = fcntl(&inlet, FcntlArg::F_SETPIPE_SZ(STEP as i32));
    while let mut held @ 1.. = step(from.as_fd(), inlet.as_fd(), STEP)? {
        while held > 0 {
            held -= step(outlet.as_fd(), to.as_fd(), held)?;
        }
    }
    Ok(())
}

#[cfg(not(target_os = "linux"))]
pub fn pour(from: &TcpStream, mut to: &TcpStream) -> io::Result<()> {
    io::copy(&mut io::BufReader::with_capacity(128 * 1024, from), &mut to).map(drop)
}

/// Refuses any request whose end two readers could disagree on.
fn body_of(headers: &[Header]) -> io::Result<Body> {
    let values = |name: &str| -> Vec<&[u8]> {
        headers.iter().filter(|h| h.name.eq_ignore_ascii_case(name)).map(|h| h.value).collect()
    };
    match (&values("content-length")[..], &values("transfer-encoding")[..]) {
        ([], []) => Ok(Body::None),
        ([], [coding]) if coding.eq_ignore_ascii_case(b"chunked") => Ok(Body::Chunked),
        ([length], []) if length.iter().all(u8::is_ascii_digit) => {
            String::from_utf8_lossy(length).parse().map(Body::Sized).map_err(|_| malformed())
        }
        _ => Err(malformed()),
    }
}

/// A head that ends the connection after its message.
fn closing_head(start: String, headers: &[Header], without: &[&str]) -> Vec<u8> {
    let mut head = start.into_bytes();
    for header in headers {
        let name = header.name.to_ascii_lowercase().replace('_', "-");
        if !name.starts_with("proxy-") && !without.contains(&name.as_str()) {
            head.extend([header.name.as_bytes(), b": ", header.value, b"\r\n"].concat());
        }
    }
    head.extend(b"Connection: close\r\n\r\n");
    head
}
