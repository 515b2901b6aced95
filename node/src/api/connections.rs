//! A bounded table of connections. When it is full, the one that has been quiet longest makes way,
//! so holding connections open keeps nobody else out.

use std::{collections::HashMap, sync::Arc};

use axum::{
    body::{Body, HttpBody},
    response::Response,
};
use futures::StreamExt;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

struct Slot {
    evict: CancellationToken,
    /// The table's clock, when its last request began.
    active: u64,
    /// Whether it is serving a caller that proved who it is.
    busy: bool,
}

#[derive(Default)]
struct Table {
    slots: HashMap<u64, Slot>,
    clock: u64,
}

pub(super) struct Connections {
    table: Arc<Mutex<Table>>,
    most: usize,
}

/// A connection's place in the table, for as long as any copy lives.
#[derive(Clone)]
pub(super) struct Ticket(Arc<Place>);

struct Place(Arc<Mutex<Table>>, u64);

/// Keeps a connection from being evicted.
pub(super) struct Busy(Ticket);

impl Connections {
    pub(super) fn new(most: usize) -> Self {
        Self { table: Arc::default(), most }
    }

    /// `None` if every connection is busy.
    pub(super) fn admit(&self) -> Option<(Ticket, CancellationToken)> {
        let mut table = self.table.lock();
        if table.slots.len() >= self.most {
            let idle = table.slots.iter().filter(|(_, slot)| !slot.busy);
            let quietest = *idle.min_by_key(|(_, slot)| slot.active)?.0;
            table.slots.remove(&quietest)?.evict.cancel();
        }
        table.clock += 1;
        let id = table.clock;
        let evict = CancellationToken::new();
        table.slots.insert(id, Slot { evict: evict.clone(), active: id, busy: false });
        Some((Ticket(Arc::new(Place(self.table.clone(), id))), evict))
    }
}

impl Ticket {
    fn mark(&self, busy: bool) {
        let Table { slots, clock } = &mut *self.0.0.lock();
        *clock += 1;
        if let Some(slot) = slots.get_mut(&self.0.1) {
            slot.active = *clock;
            slot.busy = busy;
        }
    }

    pub(super) fn touched(&self) -> Self {
        self.mark(false);
        self.clone()
    }

    pub(super) fn busy(self) -> Busy {
        self.mark(true);
        Busy(self)
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.mark(false);
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.0.lock().slots.remove(&self.1);
    }
}

/// A stream keeps its connection busy to its end.
pub(super) fn respond(body: Body, busy: Option<Busy>) -> Response {
    if body.size_hint().exact().is_some() {
        return Response::new(body);
    }
    Response::new(Body::from_stream(body.into_data_stream().map(move |block| (block, &busy).0)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quietest_connection_makes_way_but_never_a_busy_one() {
        let connections = Connections::new(8);
        let open: Vec<_> = (0..8).map(|_| connections.admit().unwrap()).collect();
        let _first = open[0].0.clone().busy();
        open[2..].iter().for_each(|(ticket, _)| drop(ticket.touched()));
        let (newcomer, _) = connections.admit().unwrap();
        let evicted: Vec<_> = (0..open.len()).filter(|i| open[*i].1.is_cancelled()).collect();
        assert_eq!(evicted, [1]);

        let tickets = open[2..].iter().map(|(ticket, _)| ticket.clone()).chain([newcomer]);
        let _all: Vec<_> = tickets.map(Ticket::busy).collect();
        assert!(connections.admit().is_none());
    }
}
