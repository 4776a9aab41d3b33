//! Accepts connections, and closes idle ones before they use up the files that the process may open.
//!
//! A connection is idle while no call is under way on it. A time-out would not do: a client can leak faster than any.

use std::collections::BTreeMap;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::extract::{ConnectInfo, Request};
use axum::middleware::Next;
use axum::response::Response;
use http_body_util::BodyExt;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::oneshot;

use super::{limits, lock};

/// How long a new connection has for its first call, even if others wait.
const GRACE: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_millis(20);

/// One for all listeners, since they share the limit on open files.
static TABLE: Mutex<Table> = Mutex::new(Table { open: BTreeMap::new(), accepted: 0, closed: 0, failures: 0 });

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId(u64);

struct Table {
    open: BTreeMap<ConnectionId, Entry>,
    accepted: u64,
    closed: u64,
    failures: u64,
}

struct Entry {
    peer: SocketAddr,
    calls: usize,
    idle_since: Instant,
    /// Dropping it closes the connection.
    _keep: oneshot::Sender<()>,
}

impl Table {
    /// Closes those that have been idle longest, until `most` are open or none is idle. False if it must wait for one.
    fn shrink_to(&mut self, most: usize) -> bool {
        while self.open.len() > most {
            let idle = self.open.iter().filter(|(_, entry)| entry.calls == 0);
            let Some((&id, entry)) = idle.min_by_key(|(_, entry)| entry.idle_since) else { break };
            if entry.idle_since.elapsed() < GRACE {
                return false;
            }
            self.closed += 1;
            if self.closed.is_power_of_two() {
                let (open, peer, closed) = (self.open.len(), entry.peer, self.closed);
                tracing::warn!(
                    "{open} connections are too many; closing an idle one from {peer}, {closed} so far"
                );
            }
            self.open.remove(&id);
        }
        true
    }

    fn fail(&mut self, error: &io::Error) {
        self.failures += 1;
        if self.failures.is_power_of_two() {
            tracing::warn!("cannot accept a connection, with {} open: {error}", self.open.len());
        }
    }
}

/// A quarter of the files is left for the store, the spool and connections of our own.
fn most_connections() -> usize {
    #[cfg(target_os = "linux")]
    if let Some(files) = rustix::process::getrlimit(rustix::process::Resource::Nofile).current {
        return limits::CONNECTIONS.min(files as usize / 4 * 3);
    }
    limits::CONNECTIONS
}

/// Makes room, and waits for the next connection. Cancelling it loses none.
pub async fn accept(socket: &TcpListener) -> Accepted {
    loop {
        if lock(&TABLE).shrink_to(most_connections()) {
            match socket.accept().await {
                Ok((stream, peer)) => return Accepted::new(stream, peer),
                Err(error) => lock(&TABLE).fail(&error),
            }
        }
        tokio::time::sleep(RETRY).await;
    }
}

/// Middleware that keeps a connection open until the answer to a call has ended.
pub async fn keep_during_call(request: Request, next: Next) -> Response {
    let extensions = request.extensions();
    // tonic and axum each have their way to say it.
    let id = extensions.get().or_else(|| extensions.get().map(|ConnectInfo(id)| id));
    let call = id.copied().map(Call::on);
    let hold = move |error| {
        let _until_the_body_is_dropped = &call;
        error
    };
    next.run(request).await.map(|body| Body::new(body.map_err(hold)))
}

struct Call(ConnectionId);

impl Call {
    fn on(id: ConnectionId) -> Self {
        lock(&TABLE).open.entry(id).and_modify(|entry| entry.calls += 1);
        Self(id)
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        if let Some(entry) = lock(&TABLE).open.get_mut(&self.0) {
            (entry.calls, entry.idle_since) = (entry.calls - 1, Instant::now());
        }
    }
}

/// A connection whose reads and writes fail once it is closed for being idle.
pub struct Accepted {
    pub id: ConnectionId,
    stream: TcpStream,
    closed: oneshot::Receiver<()>,
}

impl Accepted {
    fn new(stream: TcpStream, peer: SocketAddr) -> Self {
        let _ = stream.set_nodelay(true);
        let ((_keep, closed), mut table) = (oneshot::channel(), lock(&TABLE));
        table.accepted += 1;
        let id = ConnectionId(table.accepted);
        table.open.insert(id, Entry { peer, calls: 0, idle_since: Instant::now(), _keep });
        Self { id, stream, closed }
    }

    fn stream(&mut self, context: &mut Context) -> io::Result<Pin<&mut TcpStream>> {
        if self.closed.is_terminated() || Pin::new(&mut self.closed).poll(context).is_ready() {
            return Err(io::ErrorKind::ConnectionAborted.into());
        }
        Ok(Pin::new(&mut self.stream))
    }
}

impl Drop for Accepted {
    fn drop(&mut self) {
        lock(&TABLE).open.remove(&self.id);
    }
}

impl tonic::transport::server::Connected for Accepted {
    type ConnectInfo = ConnectionId;

    fn connect_info(&self) -> ConnectionId {
        self.id
    }
}

impl AsyncRead for Accepted {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        self.stream(context)?.poll_read(context, buffer)
    }
}

impl AsyncWrite for Accepted {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.stream(context)?.poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.stream(context)?.poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
