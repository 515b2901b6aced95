//! Compiles only while every promised future can move between threads. No signature says so, and one
//! value held across an `await` would silently break each caller that spawns it.

use std::{path::Path, time::Duration};

use crate::{import::Import, *};

fn send(_: impl Future + Send) {}

const _: fn(&Invitation, &Path, &Options) = |invitation, dir, options| {
    send(join(invitation, dir, BucketBits::default(), options));
};

const _: fn(&Authority, Name) = |ca, name| {
    send(ca.revoke(&name));
    send(ca.invite(Participant::User, name, Duration::ZERO));
    send(ca.list());
    send(ca.add_keywords(&[], |_| {}));
};

const _: fn(&Owner, Import, SegmentId) = |owner, import, segment| {
    send(owner.upload(import, |_| {}));
    send(owner.documents());
    send(owner.erase(&[]));
    send(owner.lost());
    send(owner.scan(&[], import::Options::default(), &Release::default()));
    send(owner.limits());
    send(owner.would_opt_out(""));
    send(owner.opt_out(""));
    send(owner.undo_opt_out(""));
    send(owner.own_patients(&[]));
    send(owner.void(segment, false));
};

const _: fn(&User, Keyword, Grant, &Match, &Path) = |user, keyword, grant, document, dir| {
    send(user.trapdoor(&keyword));
    send(user.search(&SimpleCriteria::of(keyword), SearchOptions::default()));
    send(user.search_with(&SimpleCriteria::of(grant), SearchOptions::default()));
    send(user.read(document));
    send(user.save(&[], dir, |_| {}));
};

const _: fn(&Tracer, Selection, RequestId) = |tracer, selection, id| {
    send(tracer.request(selection, Scope::Both, ""));
    send(tracer.list());
    send(tracer.approve(id));
    send(tracer.open(id));
};

const _: fn(&Network, EntryId, &Path) = |network, id, path| {
    send(network.status());
    send(network.entries(None, Period::default()));
    send(network.receipt(id));
    send(network.export(path, |_, _| {}));
};

const _: fn(&Owner, [Import; 2], &Choice, &IdPrefix) = |owner, [first, second], choice, id| {
    send(owner.upload_with(first, UploadOptions::default()));
    send(owner.would_replace(second));
    send(owner.chosen(choice));
    send(owner.would_erase(choice));
    send(owner.erase_chosen(choice));
    send(owner.segment(id));
    send(owner.network().resolve::<RecordId>(None, &[]));
};

const _: fn(&Owner, Import) = |owner, import| {
    send(owner.would_upload(import.into(), UploadOptions::default()));
};

const _: fn(&Authority, &Name, &Home, &Options) = |ca, name, home, options| {
    send(ca.invitations());
    send(ca.withdraw(name));
    send(Profile::fetch(home, options));
};

const _: fn(&User, &Criteria<Keyword>, &Criteria<Grant>, &Answer) = |user, new, saved, answer| {
    send(user.gather(new, SearchOptions::default()));
    send(user.would_make(new, SearchOptions::default()));
    send(user.code_lists(None, SearchOptions::default()));
    send(user.gather_with(saved, SearchOptions::default()));
    send(user.examine(answer, &Filter::default()));
};

const _: fn(&project::Steward, &project::ProjectRef, &project::Admission, Name) =
    |steward, project, admission, name| {
        send(steward.remove(project, &name));
        send(steward.create(name, "", Timestamp::default()));
        send(steward.extend(project, Timestamp::default()));
        send(steward.end(project));
        send(steward.vet(project, Vec::new()));
        send(steward.admit(admission));
        send(steward.roll(project));
        send(steward.network().projects());
        send(steward.network().project_usage(project));
        send(steward.network().project_warnings());
    };
