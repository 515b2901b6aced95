//! Accepting connections. No client's address is ever looked at, so none can reach a log.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use axum::Router;
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::{Sleep, sleep, timeout},
};
use tokio_rustls::TlsAcceptor;

use super::connections::{Connections, Ticket};

/// How long a handshake, a request's headers, or its envelope may take to arrive.
pub(super) const PROMPTLY: Duration = Duration::from_secs(10);
/// How long a stream may stand still, in either direction.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

/// Keeps at most `most` connections open.
pub(crate) async fn serve(
    port: TcpListener,
    tls: Option<TlsAcceptor>,
    router: Router,
    most: usize,
) {
    let connections = Connections::new(most);
    let mut tasks = JoinSet::new();
    loop {
        tokio::select! {
            Some(_) = tasks.join_next() => {}
            accepted = port.accept() => match accepted {
                Ok((socket, _)) => {
                    let Some((ticket, evicted)) = connections.admit() else { continue };
                    let served = open(socket, tls.clone(), router.clone(), ticket);
                    tasks.spawn(async move { evicted.run_until_cancelled(served).await });
                }
                // Out of file descriptors, most likely: others will close.
                Err(cause) => {
                    tracing::warn!(%cause, "cannot accept a connection");
                    sleep(Duration::from_millis(100)).await;
                }
            },
        }
    }
}

async fn open(socket: TcpStream, tls: Option<TlsAcceptor>, router: Router, ticket: Ticket) {
    drop(socket.set_nodelay(true));
    let socket = WriteTimeout { socket, stalled: None };
    let Some(tls) = tls else { return converse(socket, router, ticket).await };
    if let Ok(Ok(stream)) = timeout(PROMPTLY, tls.accept(socket)).await {
        converse(stream, router, ticket).await;
    }
}

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin, router: Router, ticket: Ticket) {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(ticket.touched());
        router.call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(PROMPTLY).max_buf_size(64 << 10);
    drop(http.serve_connection(TokioIo::new(stream), service).await);
}

/// A socket that gives up on a peer that has stopped reading.
struct WriteTimeout {
    socket: TcpStream,
    stalled: Option<Pin<Box<Sleep>>>,
}

impl WriteTimeout {
    fn watch<T>(&mut self, cx: &mut Context, written: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        if written.is_ready() {
            self.stalled = None;
            return written;
        }
        let stalled = self.stalled.get_or_insert_with(|| Box::pin(sleep(PATIENCE)));
        stalled.as_mut().poll(cx).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for WriteTimeout {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        into: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_read(cx, into)
    }
}

impl AsyncWrite for WriteTimeout {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write(cx, bytes);
        self.watch(cx, written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        slices: &[io::IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write_vectored(cx, slices);
        self.watch(cx, written)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(cx)
    }
}
