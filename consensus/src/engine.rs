//! Malachite's consensus and sync actors, wired to our network, journal and driver.

pub(crate) mod context;
pub(crate) mod convert;
pub(crate) mod history;

mod command;
mod relay;
mod signing;
mod watch;

use std::{sync::Arc, time::Duration};

use malachitebft_app_channel::app::{
    config::{ConsensusConfig, ValuePayload},
    consensus::{LivenessMsg, SignedConsensusMsg},
    engine::{
        consensus::{ConsensusRef, Msg},
        host::HostMsg,
        network::{NetworkEvent, NetworkMsg},
        node::NodeMsg,
        sync::{Params, Sync, SyncMsg, SyncRef},
        util::output_port::{OutputPort, OutputPortSubscriberTrait},
        wal,
    },
    events::TxEvent,
    metrics::Metrics,
    spawn::spawn_consensus_actor,
    types::PeerId,
};
use malachitebft_core_types::{Height as _, HeightParams, ValueOrigin};
use malachitebft_sync::{self as sync, HeightStartType};
use parking_lot::Mutex;
use ractor::ActorCell;
use tokio::sync::mpsc::UnboundedSender;
use tracedoor_crypto::signature::SigningKey;
use tracedoor_ledger::{self as ledger, BlockHash};

pub(crate) use self::command::Command;
use self::{
    context::{Address, Ctx, Height, Timeouts, Validators, number},
    watch::Watch,
};
use crate::{
    Error,
    guard::{Guard, Record},
    message::Ballot,
    shared::Shared,
};

pub(crate) fn sync_config() -> sync::Config {
    sync::Config::default()
        .with_request_timeout(Duration::from_secs(5))
        .with_max_request_size(64)
        .with_max_response_size(history::MAX_ANSWER_BYTES)
        .with_batch_size(history::BATCH)
        .with_parallel_requests(2)
        .with_max_concurrent_inbound_requests(2)
        .with_inactive_threshold(Some(Duration::from_secs(60)))
}

#[derive(Clone)]
pub(crate) struct Engine {
    shared: Arc<Shared>,
    consensus: ConsensusRef<Ctx>,
    sync: SyncRef<Ctx>,
    actors: Vec<ActorCell>,
    watch: Watch,
    /// The engine wants a sender for each ballot, but only to log it.
    me: PeerId,
}

impl Engine {
    /// It does nothing until [`Self::open`] gives it a height. It sends only in answer to what it
    /// is given, which is what bounds the two channels.
    pub(crate) async fn spawn(
        shared: &Arc<Shared>,
        (key, me): (SigningKey, PeerId),
        guard: &Arc<Mutex<Guard>>,
        network: UnboundedSender<Command>,
        driver: UnboundedSender<HostMsg<Ctx>>,
    ) -> Result<Self, Error> {
        let node = shared.clone();
        let journal = guard.clone();
        let network = relay::spawn(move |message| {
            if let Some(command) = outbound(&node, message)
                && may_leave(&node, &journal, &command)
            {
                let _ = network.send(command);
            }
        });
        let node = shared.clone();
        let host = relay::spawn(move |message| {
            if let Some(message) = answer(&node, message) {
                let _ = driver.send(message);
            }
        });
        let node = shared.clone();
        let journal = guard.clone();
        let wal = relay::spawn(move |message| log(&node, &journal, message));
        let node = shared.clone();
        let journal = guard.clone();
        let alarm = relay::spawn(move |NodeMsg::SafetyFailure(cause)| {
            distrust_journal(&node, &journal, &cause)
        });
        let network = network.await?;
        let host = host.await?;
        let wal = wal.await?;
        let alarm = alarm.await?;
        let mut actors =
            vec![network.get_cell(), host.get_cell(), wal.get_cell(), alarm.get_cell()];

        let keys = signing::Keys { shared: shared.clone(), guard: guard.clone(), key };
        // In the other mode the engine takes every proposal as valid.
        let config =
            ConsensusConfig { value_payload: ValuePayload::ProposalAndParts, ..Default::default() };
        let port = Arc::new(OutputPort::with_capacity(256));
        let consensus = spawn_consensus_actor(
            Ctx,
            Address::own(shared.me),
            config,
            Box::new(keys.clone()),
            Some(Box::new(keys)),
            network.clone(),
            host.clone(),
            wal,
            port.clone(),
            Metrics::new(),
            TxEvent::new(),
            alarm,
        );
        let consensus = consensus.await.map_err(Error::engine)?;

        let config = sync_config();
        let interval = Duration::from_secs(10);
        let sync = Sync::spawn(
            Ctx,
            network,
            host,
            consensus.clone(),
            Params { status_update_interval: interval, request_timeout: config.request_timeout },
            history::Wire,
            config,
            sync::Metrics::new(interval),
            tracing::Span::current(),
        );
        let sync = sync.await.map_err(Error::engine)?;
        sync.subscribe_to_port(&port);
        // It must serve blocks even while no height is open.
        let _ =
            sync.cast(SyncMsg::StartedHeight(Height(shared.tip().next()), HeightStartType::Start));
        actors.splice(..0, [consensus.get_cell(), sync.get_cell()]);
        let watch = Watch::over(&mut actors).await?;
        Ok(Self { shared: shared.clone(), consensus, sync, actors, watch, me })
    }

    pub(crate) fn open(&self, height: ledger::Height, silent: bool, timeouts: Timeouts) {
        let params = HeightParams::new(
            Validators::new(&self.shared.roster_at(height), silent),
            timeouts,
            None,
        );
        self.cast(Msg::StartHeight(Height(height), params));
    }

    /// For a height that is opened a second time: a fetched block went with the first.
    pub(crate) fn fetch_again(&self, height: ledger::Height) {
        let _ = self.sync.cast(SyncMsg::StartedHeight(Height(height), HeightStartType::Restart));
    }

    pub(crate) fn hear(&self, ballot: Ballot) {
        self.cast(Msg::NetworkEvent(match ballot {
            Ballot::Vote(signed) => NetworkEvent::Vote(self.me, convert::vote(signed)),
            Ballot::Tally(tally) => convert::tally(self.me, tally),
            Ballot::Proposal(signed, _) => {
                let roster = self.shared.roster_at(signed.proposal.height);
                NetworkEvent::Proposal(self.me, convert::proposal(&roster, signed))
            }
        }));
    }

    pub(crate) fn judge(&self, turn: (ledger::Height, u32), block: BlockHash, valid: bool) {
        let verdict = convert::verdict(&self.shared.roster_at(turn.0), turn, block, valid);
        self.cast(Msg::ReceivedProposedValue(verdict, ValueOrigin::Consensus));
    }

    pub(crate) fn tell_sync(&self, event: NetworkEvent<Ctx>) {
        let _ = self.sync.cast(SyncMsg::NetworkEvent(event));
    }

    /// A cast fails only if the actor is dead, which [`Self::died`] reports.
    fn cast(&self, message: Msg<Ctx>) {
        let _ = self.consensus.cast(message);
    }

    pub(crate) async fn died(&self) -> Error {
        self.watch.ended().await
    }

    pub(crate) async fn stop(&self) {
        // Its tickers end only on a gentle stop, which the consensus actor may be too stuck for.
        let _ = self.sync.stop_and_wait(None, Some(Duration::from_secs(1))).await;
        for actor in &self.actors {
            let _ = actor.kill_and_wait(None).await;
        }
    }
}

/// Ends the node. Replaying the same journal would end it again, so the next start abstains.
fn distrust_journal(shared: &Shared, guard: &Mutex<Guard>, cause: &str) {
    if shared.end(Error::engine(cause))
        && let Err(cause) = guard.lock().distrust()
    {
        tracing::error!("{cause}");
    }
}

/// Answers what needs no driver, and returns the rest.
fn answer(shared: &Arc<Shared>, message: HostMsg<Ctx>) -> Option<HostMsg<Ctx>> {
    match message {
        HostMsg::StartedRound { height, round, reply_to, .. } => {
            shared.inbox.lock().enter_round(height.0, number(round));
            let _ = reply_to.send(Vec::new());
        }
        HostMsg::GetHistoryMinHeight { reply_to } => drop(reply_to.send(Height::INITIAL)),
        HostMsg::GetDecidedValues { range, reply_to } => {
            let store = shared.store.clone();
            tokio::task::spawn_blocking(move || drop(reply_to.send(history::read(&store, range))));
        }
        other => return Some(other),
    }
    None
}

fn outbound(shared: &Shared, message: NetworkMsg<Ctx>) -> Option<Command> {
    let ballot = match message {
        NetworkMsg::PublishConsensusMsg(SignedConsensusMsg::Vote(signed))
        | NetworkMsg::PublishLivenessMsg(LivenessMsg::Vote(signed)) => Ballot::Vote(signed.into()),
        NetworkMsg::PublishConsensusMsg(SignedConsensusMsg::Proposal(signed)) => {
            let block = shared.candidates.lock().get(&signed.value.0)?.clone();
            Ballot::Proposal(signed.into(), block)
        }
        NetworkMsg::PublishLivenessMsg(LivenessMsg::PolkaCertificate(polka)) => {
            Ballot::Tally(polka.into())
        }
        NetworkMsg::PublishLivenessMsg(LivenessMsg::SkipRoundCertificate(round)) => {
            Ballot::Tally(round.into())
        }
        NetworkMsg::OutgoingRequest(peer, request, reply) => {
            return Some(Command::Fetch(peer, request, reply));
        }
        NetworkMsg::OutgoingResponse(id, response) => {
            return Some(Command::Answer(id, Some(response)));
        }
        NetworkMsg::CancelInboundRequest(id) => return Some(Command::Answer(id, None)),
        _ => return None,
    };
    Some(Command::Ballot(ballot))
}

/// The engine flushes before it sends a vote or a proposal, but not before a tally, which may hold a
/// vote that it has only just signed. That is rare, so this flush may block.
fn may_leave(shared: &Shared, guard: &Mutex<Guard>, command: &Command) -> bool {
    if !matches!(command, Command::Ballot(Ballot::Tally(_))) {
        return true;
    }
    let mut guard = guard.lock();
    !guard.must_flush() || guard.flush().map_err(|cause| shared.end(cause)).is_ok()
}

/// The engine's write-ahead log. It sends no vote or proposal of its own until a flush is answered.
fn log(shared: &Arc<Shared>, guard: &Arc<Mutex<Guard>>, message: wal::Msg<Ctx>) {
    match message {
        wal::Msg::StartedHeight(Height(height), reply) => {
            let mut guard = guard.lock();
            guard.begin(height);
            let records = guard.replay(height).iter();
            let roster = shared.roster_at(height);
            let inputs = records.filter_map(|record| convert::input(&roster, height, record));
            let _ = reply.send(Ok(inputs.map(Ok).collect()));
        }
        // Asked for at a silent height, which must leave the journal as it is.
        wal::Msg::Reset(_, reply) => drop(reply.send(Ok(()))),
        wal::Msg::Append(Height(height), input, reply) => {
            let record = convert::record(input);
            let block = match &record {
                Some(Record::Verdict { block, valid: true, .. }) => {
                    shared.candidates.lock().get(block).cloned()
                }
                _ => None,
            };
            let mut guard = guard.lock();
            block
                .map(Record::Block)
                .into_iter()
                .chain(record)
                .for_each(|record| guard.append(height, record));
            let _ = reply.send(Ok(()));
        }
        wal::Msg::Flush(reply) if guard.lock().must_flush() => {
            let shared = shared.clone();
            let guard = guard.clone();
            tokio::task::spawn_blocking(move || {
                let flushed = guard.lock().flush();
                match flushed {
                    Ok(()) => drop(reply.send(Ok(()))),
                    Err(cause) => drop(shared.end(cause)),
                }
            });
        }
        wal::Msg::Flush(reply) => drop(reply.send(Ok(()))),
        wal::Msg::Dump => {}
    }
}
