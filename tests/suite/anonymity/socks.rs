//! A SOCKS 5 proxy that leads to one node, whatever it is asked for, and keeps notes.

use std::{
    io,
    net::SocketAddr,
    sync::{Arc, Mutex},
};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::JoinHandle,
};

use crate::harness::{Net, RUNTIME, block_on};

/// Which logins it takes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Logins {
    /// As Tor does.
    Any,
    /// As `ssh -D` does: it hangs up on a client that offers only a login.
    None,
    /// `ada:p@ss`, or none.
    One,
}

/// One connection that it carried.
pub(super) struct Carried {
    pub(super) login: Option<String>,
    pub(super) host: String,
    /// The client's first TLS record.
    pub(super) hello: Vec<u8>,
}

pub(super) struct Socks {
    pub(super) address: SocketAddr,
    carried: Arc<Mutex<Vec<Carried>>>,
    task: JoinHandle<()>,
}

impl Socks {
    pub(super) fn start(net: &Net, logins: Logins) -> Self {
        let node = net.home("node0").settings().unwrap().api;
        let address = net.ports.next();
        let port = block_on(TcpListener::bind(address)).unwrap();
        let carried = Arc::default();
        let notes = Arc::clone(&carried);
        let task = RUNTIME.spawn(async move {
            while let Ok((client, _)) = port.accept().await {
                tokio::spawn(carry(client, node, logins, Arc::clone(&notes)));
            }
        });
        Self { address, carried, task }
    }

    /// The connections since this was last called.
    pub(super) fn carried(&self) -> Vec<Carried> {
        std::mem::take(&mut self.carried.lock().unwrap())
    }
}

impl Drop for Socks {
    fn drop(&mut self) {
        self.task.abort();
    }
}

async fn bytes(from: &mut TcpStream, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    from.read_exact(&mut bytes).await.map(|_| bytes)
}

async fn counted(from: &mut TcpStream) -> io::Result<String> {
    let count = from.read_u8().await?;
    Ok(String::from_utf8(bytes(from, count.into()).await?).unwrap())
}

async fn carry(
    mut client: TcpStream,
    node: SocketAddr,
    logins: Logins,
    notes: Arc<Mutex<Vec<Carried>>>,
) -> io::Result<()> {
    let mut login = None;
    client.read_u8().await?;
    if counted(&mut client).await?.contains('\0') {
        client.write_all(&[5, 0]).await?;
    } else if logins == Logins::None {
        return Ok(());
    } else {
        client.write_all(&[5, 2]).await?;
        client.read_u8().await?;
        let given = format!("{}:{}", counted(&mut client).await?, counted(&mut client).await?);
        if logins == Logins::One && given != "ada:p@ss" {
            return client.write_all(&[1, 1]).await;
        }
        client.write_all(&[1, 0]).await?;
        login = Some(given);
    }
    assert_eq!(bytes(&mut client, 4).await?, [5, 1, 0, 3], "a request to connect, by name");
    let host = counted(&mut client).await?;
    client.read_u16().await?;
    client.write_all(&[5, 0, 0, 1, 0, 0, 0, 0, 0, 0]).await?;

    let mut hello = bytes(&mut client, 5).await?;
    hello.extend(bytes(&mut client, u16::from_be_bytes([hello[3], hello[4]]).into()).await?);
    let mut node = TcpStream::connect(node).await?;
    node.write_all(&hello).await?;
    notes.lock().unwrap().push(Carried { login, host, hello });
    tokio::io::copy_bidirectional(&mut client, &mut node).await.map(drop)
}
