//! A proxy on every link between two nodes, for consensus and for the API.

use std::{collections::HashMap, net::Ipv4Addr, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{
        TcpListener, TcpStream,
        tcp::{OwnedReadHalf, OwnedWriteHalf},
    },
    sync::{mpsc, watch},
    task::JoinSet,
    time::{Instant, sleep_until},
};
use tracedoor_config::{Address, Endpoints, Home};

use crate::harness::{RUNTIME, block_on};

/// What becomes of the bytes that one node sends another.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Way {
    Open,
    Slow(Duration),
    /// Nothing arrives, and neither end is told. As in TCP, it all does once the way opens.
    Lost,
    /// Connections are closed at once.
    Broken,
}

#[derive(Default)]
pub(super) struct Links {
    ways: HashMap<(usize, usize), watch::Sender<Way>>,
    proxies: JoinSet<()>,
}

impl Links {
    /// Points each home at proxies of its own.
    pub(super) fn between(homes: &[Home]) -> Self {
        let mut links = Self::default();
        for (from, home) in homes.iter().enumerate() {
            let mut addresses = home.addresses().clone();
            for (to, member) in
                home.genesis().roster().members().filter(|(id, _)| id.position() != from)
            {
                links.divert(from, to.position(), addresses.0.get_mut(&member.name).unwrap());
            }
            home.clone().set_addresses(addresses).unwrap();
        }
        links
    }

    /// Changes the addresses of `to` into those of new proxies, for `from` to use.
    pub(super) fn divert(&mut self, from: usize, to: usize, endpoints: &mut Endpoints) {
        for address in [&mut endpoints.api, &mut endpoints.peer] {
            let port = block_on(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))).unwrap();
            let target = std::mem::replace(address, port.local_addr().unwrap().into());
            let both = [(from, to), (to, from)].map(|pair| self.way(pair).subscribe());
            self.proxies.spawn_on(proxy(port, target, both), RUNTIME.handle());
        }
    }

    fn way(&mut self, pair: (usize, usize)) -> &watch::Sender<Way> {
        self.ways.entry(pair).or_insert_with(|| watch::Sender::new(Way::Open))
    }

    pub(super) fn set(&mut self, from: &[usize], to: &[usize], way: Way) {
        for pair in from.iter().flat_map(|from| to.iter().map(|to| (*from, *to))) {
            self.way(pair).send_replace(way);
        }
    }
}

async fn proxy(port: TcpListener, target: Address, ways: [watch::Receiver<Way>; 2]) {
    let mut connections = JoinSet::new();
    loop {
        let (near, _) = port.accept().await.unwrap();
        while connections.try_join_next().is_some() {}
        let target = target.to_string();
        let [out, back] = ways.clone();
        connections.spawn(async move {
            let far = TcpStream::connect(target).await.ok()?;
            near.set_nodelay(true).and(far.set_nodelay(true)).ok()?;
            let near = near.into_split();
            let far = far.into_split();
            futures::future::join(carry(near.0, far.1, out), carry(far.0, near.1, back)).await.0
        });
    }
}

async fn carry(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    mut way: watch::Receiver<Way>,
) -> Option<()> {
    let (sender, mut sent) = mpsc::channel(256);
    let mut breaking = way.clone();
    let read = async {
        let mut buffer = vec![0; 16 << 10];
        loop {
            let count = from.read(&mut buffer).await.unwrap_or(0);
            if sender.send((Instant::now(), buffer[..count].to_vec())).await.is_err() || count == 0
            {
                return std::future::pending().await;
            }
        }
    };
    let write = async {
        loop {
            let (at, bytes) = sent.recv().await?;
            let now = *way.wait_for(|way| *way != Way::Lost).await.ok()?;
            if let Way::Slow(delay) = now {
                sleep_until(at + delay).await;
            }
            if bytes.is_empty() {
                return Some(());
            }
            to.write_all(&bytes).await.ok()?;
        }
    };
    tokio::select! {
        biased;
        _ = breaking.wait_for(|way| *way == Way::Broken) => None,
        end = read => end,
        end = write => end,
    }
}
