//! The tracer's role in a node, which gives out its shares of the records in a trace request.
//!
//! Shares go only to the tracer that made the request, and only once this node's own ledger has enough
//! approvals. They cover only the records and the scope that the request names.

use std::sync::Arc;

use rand::rngs::OsRng;
use rayon::prelude::*;
use tracedoor_api::{SHARES_PAGE, Shares};
use tracedoor_client::Failure;
use tracedoor_config::Role;
use tracedoor_crypto::{
    record::RecordId,
    setup::System,
    trace::{Target, TraceShare, TracerKey},
};
use tracedoor_ledger::{Entry, Facts, Refusal};

use crate::{
    api::{Request, Routes, Who},
    context::Context,
    error::storage,
    lane::Lane,
};

pub(crate) struct Tracer {
    context: Arc<Context>,
    key: TracerKey,
    /// With the shares of its key's term.
    system: System,
    lane: Lane,
}

impl Tracer {
    pub(crate) fn start(
        context: &Arc<Context>,
        key: TracerKey,
        system: System,
        routes: &mut Routes,
    ) {
        let this = Arc::new(Self { context: context.clone(), key, system, lane: Lane::new(1, 16) });
        routes.call(&this, Self::serve);
    }

    async fn serve(
        self: Arc<Self>,
        request: Request<Shares>,
    ) -> Result<Vec<Vec<TraceShare>>, Failure> {
        let this = self.clone();
        let Request { call, who, .. } = request;
        self.lane.run(move || this.shares(who, &call)).await
    }

    fn shares(&self, who: Who, call: &Shares) -> Result<Vec<Vec<TraceShare>>, Failure> {
        let store = self.context.store();
        let standing = store.request(call.request).map_err(storage)?;
        let entry = store.entry(call.request.into()).map_err(storage)?;
        let (Some(standing), Some((Entry::Trace(signed), at))) = (standing, entry) else {
            return Err(Failure::Refused(Refusal::UnknownRequest));
        };
        // Approvals count only in the request's own term, and by that term's threshold.
        let request = signed.body;
        let needed = store.chain().terms().at(at.height).threshold(Role::Tracer);
        if who != Who::Member(request.author) {
            return Err(Failure::Forbidden);
        }
        if standing.approvers.len() < needed {
            let given = standing.approvers.len() as u16;
            return Err(Failure::NotApproved { given, needed: needed as u16 });
        }

        let share = |id: &RecordId| {
            let record = store.committed_record(*id).map_err(storage)?;
            let record = &record.ok_or(Failure::NotCommitted)?;
            let system = &self.system;
            let target = |&subject| Target { system, request: call.request.0, record, subject };
            let targets = request.scope.subjects().iter().map(target);
            targets.map(|target| self.key.share(&target, &mut OsRng).map_err(storage)).collect()
        };
        let page = request.records.par_iter().skip(call.from as usize).take(SHARES_PAGE);
        let shares: Vec<_> = page.map(share).collect::<Result<_, _>>()?;
        let to = self.context.name(request.author);
        tracing::info!(request = %call.request, records = shares.len(), %to, "gave trace shares");
        Ok(shares)
    }
}
