//! Ports that stay one test's own, even while its nodes are down.

use std::{
    fs::File,
    net::{Ipv4Addr, SocketAddr, TcpStream},
    sync::atomic::{AtomicU16, Ordering},
};

use rand::Rng;

const BLOCK: u16 = 200;

/// A block of ports, below those of `testnet up` and of outgoing connections. A lock on a file
/// keeps other tests out of it, in other processes too.
pub(crate) struct Ports {
    next: AtomicU16,
    end: u16,
    _lock: File,
}

impl Ports {
    pub(crate) fn claim() -> Self {
        let claim = |_| {
            let first = 10_000 + BLOCK * rand::thread_rng().gen_range(0..50);
            let lock =
                File::create(std::env::temp_dir().join(format!("tracedoor-ports-{first}"))).ok()?;
            lock.try_lock().ok()?;
            Some(Self { next: first.into(), end: first + BLOCK, _lock: lock })
        };
        (0..10_000).find_map(claim).expect("a free block of ports")
    }

    pub(crate) fn next(&self) -> SocketAddr {
        loop {
            let port = self.next.fetch_add(1, Ordering::Relaxed);
            assert!(port < self.end, "the block of ports is used up");
            // Tried by connecting: a listener could leak into a child that another test is starting.
            let address = SocketAddr::from((Ipv4Addr::LOCALHOST, port));
            if TcpStream::connect(address).is_err() {
                return address;
            }
        }
    }
}
