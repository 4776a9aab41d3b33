use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::task::AbortHandle;
use tokio::time::Instant;

/// How the link behaves. It may be changed at any time.
#[derive(Default)]
pub struct Radio {
    /// The URL that it leads to; connections are closed at once while this is empty.
    pub target: String,
    /// Each connection is cut after this many bytes up.
    pub cut_after: Option<usize>,
    /// Connections numbered below this carry nothing, and stay open.
    pub stalled_below: usize,
    /// Nothing comes down.
    pub deaf: bool,
    /// Bytes per second and delay, each way.
    pub slow: Option<(f64, Duration)>,
    pub bytes_up: usize,
    pub bytes_down: usize,
    pub connections: Vec<AbortHandle>,
}

/// A bad link, between two loopback ports.
pub struct Relay {
    pub url: String,
    radio: Arc<Mutex<Radio>>,
}

impl Relay {
    pub async fn to(target: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let radio = Arc::new(Mutex::new(Radio { target: target.to_owned(), ..Radio::default() }));
        let relay = Self { url: format!("http://{}", listener.local_addr().unwrap()), radio: radio.clone() };
        tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let mut state = radio.lock().unwrap();
                let task =
                    tokio::spawn(carry(near, state.target.clone(), state.connections.len(), radio.clone()));
                state.connections.push(task.abort_handle());
            }
        });
        relay
    }

    pub fn radio(&self) -> MutexGuard<'_, Radio> {
        self.radio.lock().unwrap()
    }

    pub fn cut(&self) {
        self.radio().connections.iter().for_each(AbortHandle::abort);
    }
}

async fn carry(near: TcpStream, target: String, number: usize, radio: Arc<Mutex<Radio>>) -> Option<()> {
    let far = TcpStream::connect(target.split_once("://")?.1).await.ok()?;
    near.set_nodelay(true).and(far.set_nodelay(true)).ok()?;
    let ((from_near, to_near), (from_far, to_far)) = (near.into_split(), far.into_split());
    tokio::select! {
        () = one_way(from_near, to_far, true, number, &radio) => None,
        () = one_way(from_far, to_near, false, number, &radio) => None,
    }
}

async fn one_way(
    mut source: OwnedReadHalf,
    mut sink: OwnedWriteHalf,
    up: bool,
    number: usize,
    radio: &Mutex<Radio>,
) {
    let (in_flight, mut arriving) = mpsc::unbounded_channel();
    let send = async move {
        let (mut buffer, mut carried) = ([0; 1024], 0);
        loop {
            let count = source.read(&mut buffer).await.unwrap_or(0);
            let (silent, slow, cut) = {
                let mut radio = radio.lock().unwrap();
                *if up { &mut radio.bytes_up } else { &mut radio.bytes_down } += count;
                (
                    number < radio.stalled_below || (radio.deaf && !up),
                    radio.slow,
                    radio.cut_after.filter(|_| up),
                )
            };
            carried += count;
            if silent {
                std::future::pending::<()>().await;
            } else if count == 0 || cut.is_some_and(|limit| carried > limit) {
                // What has been carried gets the time to arrive.
                return tokio::time::sleep(Duration::from_millis(50)).await;
            } else if let Some((rate, _)) = slow {
                tokio::time::sleep(Duration::from_secs_f64(count as f64 / rate)).await;
            }
            let _ = in_flight.send((slow.map(|(_, delay)| Instant::now() + delay), buffer[..count].to_vec()));
        }
    };
    let deliver = async {
        while let Some((due, bytes)) = arriving.recv().await {
            if let Some(due) = due {
                tokio::time::sleep_until(due).await;
            }
            let _ = sink.write_all(&bytes).await;
        }
    };
    tokio::join!(send, deliver);
}
