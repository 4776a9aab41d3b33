//! Streams of answers: few enough, made no faster than they are read, and ended with their token.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, oneshot};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status};

use super::access::{Action, Gate};
use super::limits;
use super::listen::Stop;
use super::token::Token;

/// What a streaming call returns.
pub type Outlet<T> = tonic::codegen::BoxStream<T>;

/// Where a stream's messages go in.
pub struct Inlet<T>(mpsc::Sender<T>);

impl<T> Inlet<T> {
    /// Waits until the client has room for the message, but not for ever.
    pub async fn send(&self, message: T) -> Result<(), Status> {
        let sent = self.0.send_timeout(message, limits::UNREAD).await;
        sent.map_err(|_| Status::deadline_exceeded("the client has stopped reading"))
    }
}

/// The open streams of one server.
#[derive(Clone)]
pub struct Streams {
    most: usize,
    places: Arc<Semaphore>,
    gate: Gate,
    stop: Stop,
}

impl Streams {
    pub fn new(most: usize, gate: Gate, stop: Stop) -> Self {
        Self { most, places: Arc::new(Semaphore::new(most)), gate, stop }
    }

    /// Counts as an open stream until dropped.
    pub fn reserve(&self) -> Result<OwnedSemaphorePermit, Status> {
        let refusal = |_| Status::resource_exhausted(format!("{} streams are open already", self.most));
        self.places.clone().try_acquire_owned().map_err(refusal)
    }

    /// Runs `produce` until it ends, the client leaves, its token is revoked or the server stops.
    pub fn open<R, T, F>(
        &self,
        request: &Request<R>,
        produce: impl FnOnce(Inlet<T>) -> F,
    ) -> Result<Response<Outlet<T>>, Status>
    where
        T: Send + 'static,
        F: Future<Output = Result<(), Status>> + Send + 'static,
    {
        let (token, gate, stop) = (Token::of_request(request), self.gate.clone(), self.stop.clone());
        gate.admit(token.as_ref(), Action::Read)?;
        let place = self.reserve()?;
        let ((sender, receiver), (ending, ended)) = (mpsc::channel(1), oneshot::channel());
        let producing = produce(Inlet(sender.clone()));
        tokio::spawn(async move {
            let revoked = async {
                loop {
                    tokio::time::sleep(limits::HEARTBEAT).await;
                    gate.admit(token.as_ref(), Action::Read)?;
                }
            };
            let _ = ending.send(tokio::select! {
                result = producing => result,
                result = revoked => result,
                () = sender.closed() => Ok(()),
                () = stop.stopped() => Err(Status::unavailable("the server is stopping")),
            });
        });
        // The place is held until the last message has left, and a stream cut short never looks complete.
        let ending = tokio_stream::once(ended).then(|ended| ended).filter_map(move |ended| {
            let _place = &place;
            ended.unwrap_or_else(|_| Err(Status::internal("the stream crashed"))).err().map(Err)
        });
        Ok(Response::new(Box::pin(ReceiverStream::new(receiver).map(Ok).chain(ending))))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_client_that_never_reads_gets_one_message_made_for_it_and_is_then_dropped() {
        let (streams, made) =
            (Streams::new(1, Gate::default(), Stop::default()), Arc::new(AtomicUsize::new(0)));
        let counter = made.clone();
        let endless = |out: Inlet<()>| async move {
            loop {
                out.send(()).await?;
                counter.fetch_add(1, Ordering::Relaxed);
            }
        };
        let unread = streams.open(&Request::new(()), endless).unwrap().into_inner();
        tokio::time::sleep(10 * limits::UNREAD).await;
        assert_eq!((made.load(Ordering::Relaxed), Arc::strong_count(&made)), (1, 1));
        assert_eq!(streams.reserve().unwrap_err().code(), tonic::Code::ResourceExhausted);
        let ending = unread.collect::<Result<Vec<_>, _>>().await;
        assert_eq!(ending.unwrap_err().code(), tonic::Code::DeadlineExceeded);
        assert!(streams.reserve().is_ok());
    }
}
