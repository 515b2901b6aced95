//! Waiting for the library without the GIL, while Ctrl-C and progress reach the calling thread.

use std::{
    sync::{
        Arc, OnceLock,
        mpsc::{RecvTimeoutError, channel},
    },
    time::Duration,
};

use parking_lot::Mutex;
use pyo3::{exceptions::PyRuntimeError, prelude::*};
use tokio::{runtime::Runtime, task::JoinHandle};
use tracedoor_client::{Error, Progress, Step};

use crate::{
    convert::{Given, plain},
    errors::{raised, wrong},
};

const TICK: Duration = Duration::from_millis(50);

/// A fork has none of its parent's threads, and would wait for them for ever.
fn runtime() -> PyResult<&'static Runtime> {
    static STARTED: OnceLock<(u32, std::io::Result<Runtime>)> = OnceLock::new();
    match STARTED.get_or_init(|| (std::process::id(), Runtime::new())) {
        (pid, _) if *pid != std::process::id() => Err(PyRuntimeError::new_err(
            "tracedoor cannot be used after a fork: use threads, or multiprocessing's spawn method",
        )),
        (_, started) => started.as_ref().map_err(|it| PyRuntimeError::new_err(it.to_string())),
    }
}

/// Before anything is sent, since a record cannot be taken back.
pub(crate) fn require_callable(progress: Given) -> PyResult<()> {
    match progress.is_none_or(|it| it.is_callable()) {
        true => Ok(()),
        false => Err(wrong("progress", "expected a function, such as print")),
    }
}

/// However a wait ends, its work does too.
struct CancelOnDrop(Progress, JoinHandle<()>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
        self.1.abort();
    }
}

pub(crate) fn wait<T: Send + 'static, F: Future<Output = Result<T, Error>> + Send + 'static>(
    py: Python<'_>,
    callback: Given,
    work: impl FnOnce(Progress) -> F,
) -> PyResult<T> {
    require_callable(callback)?;
    let steps = Arc::new(Mutex::new(Vec::<Step>::new()));
    let latest = steps.clone();
    let progress = Progress::new(move |step| {
        let mut latest = latest.lock();
        latest.pop_if(|last| !last.ended);
        latest.push(step);
    });
    let work = work(progress.clone());
    let (send, mut outcome) = channel();
    let _leash =
        CancelOnDrop(progress, runtime()?.spawn(async move { drop(send.send(work.await)) }));
    loop {
        let outcome = &mut outcome;
        let received = py.detach(move || outcome.recv_timeout(TICK));
        py.check_signals()?;
        let news = std::mem::take(&mut *steps.lock());
        if let Some(callback) = callback {
            news.iter().try_for_each(|step| callback.call1((plain(py, step)?,)).map(drop))?;
        }
        match received {
            Ok(outcome) => return outcome.map_err(raised),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(PyRuntimeError::new_err("this is a fault in tracedoor: report it"));
            }
        }
    }
}
