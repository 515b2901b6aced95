//! A home, and how it reaches the network.

use std::{path::PathBuf, time::Duration};

use pyo3::prelude::*;
use tracedoor_client::{BucketBits, Error, Home, Invitation, Options, Profile};
use tracedoor_front::{self as front, HomeContext};

use crate::{
    convert::{Given, Object, plain},
    errors::{name_records, raised, warn, wrong},
    wait::wait,
};

#[derive(Clone)]
pub(crate) struct Link {
    dir: PathBuf,
    options: Options,
}

impl Link {
    /// The environment counts as it does for the command: a proxy that is set must be used.
    fn new(home: Option<PathBuf>, timeout: f64, proxy: Option<String>) -> PyResult<Self> {
        let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty());
        let dir = home.or(variable("TRACEDOOR_HOME").map(Into::into)).or_else(Home::default_dir);
        let dir = dir.ok_or_else(|| wrong("home", "there is no default here, so give one"))?;
        if !(0.001..=1e7).contains(&timeout) {
            return Err(wrong("timeout", "expected a number of seconds above 0"));
        }
        let mut options = Options::default();
        options.timeout = Duration::from_secs_f64(timeout);
        options.proxy = proxy.or(variable("TRACEDOOR_PROXY").map(|it| it.to_string_lossy().into()));
        Ok(Self { dir: std::path::absolute(dir)?, options })
    }

    /// It fails now if the home does not have the `role`.
    pub(crate) fn open<T>(
        (home, timeout, proxy): (Option<PathBuf>, f64, Option<String>),
        role: fn(&HomeContext) -> Result<T, Error>,
    ) -> PyResult<Self> {
        let link = Self::new(home, timeout, proxy)?;
        role(&link.context()?).map(|_| link).map_err(raised)
    }

    /// Each call starts afresh, as each command does.
    fn context(&self) -> PyResult<HomeContext> {
        Ok(HomeContext::new(Home::open(&self.dir).map_err(raised)?, self.options.clone()))
    }

    pub(crate) fn run<T: Send + 'static, F: Future<Output = Result<T, Error>> + Send + 'static>(
        &self,
        py: Python<'_>,
        progress: Given,
        work: impl FnOnce(HomeContext) -> F,
    ) -> PyResult<T> {
        let mut context = self.context()?;
        let outcome = wait(py, progress, |progress| {
            context.options.progress = progress;
            work(context.clone())
        });
        let sent = context.options.progress.take_records();
        warn(py, &context.warnings()).and(outcome).inspect_err(|it| name_records(py, it, &sent))
    }
}

/// Any home's view of the consortium.
///
/// `home` is the folder with the keys: by default `$TRACEDOOR_HOME`, or the command's own.
/// `timeout` bounds each wait on a member, in seconds. `proxy` is a SOCKS 5 proxy for every
/// connection: by default `$TRACEDOOR_PROXY`.
#[pyclass(module = "tracedoor", frozen, subclass)]
pub(crate) struct Client(pub(crate) Link);

#[pymethods]
impl Client {
    #[new]
    #[pyo3(signature = (home=None, *, timeout=30.0, proxy=None))]
    fn new(home: Option<PathBuf>, timeout: f64, proxy: Option<String>) -> PyResult<Self> {
        Link::open((home, timeout, proxy), HomeContext::network).map(Self)
    }

    /// This home's name, role, key fingerprint and time of joining.
    fn whoami<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        plain(py, &Profile::read(&self.0.context()?.home).map_err(raised)?)
    }

    /// What the network can do now, and each member's state, as `tracedoor status --json` has them.
    fn status<'py>(&self, py: Python<'py>) -> PyResult<Object<'py>> {
        let ask = async |it: HomeContext| {
            let network = it.network()?;
            Ok(network.status_with_projects().await)
        };
        plain(py, &self.0.run(py, None, ask)?)
    }

    /// Writes the whole ledger to a new file, for `verify_export`, and gives its height.
    #[pyo3(signature = (path, *, progress=None))]
    fn export_ledger(&self, py: Python<'_>, path: PathBuf, progress: Given) -> PyResult<u64> {
        self.0.run(py, progress, |it| async move {
            let network = it.network()?;
            Ok(network.export(&path, |_, _| {}).await?.0)
        })
    }
}

/// Makes keys in the new folder `home`, registers them with the CA's invitation, and says whose
/// they are. After an interruption, call it again. `bucket_bits` is for an owner.
#[pyfunction]
#[pyo3(signature = (invitation, home=None, *, bucket_bits=None, timeout=30.0, proxy=None))]
pub(crate) fn join(
    py: Python<'_>,
    invitation: PathBuf,
    home: Option<PathBuf>,
    bucket_bits: Option<u8>,
    timeout: f64,
    proxy: Option<String>,
) -> PyResult<Object<'_>> {
    let bits = bucket_bits.map(BucketBits::try_from).transpose();
    let bits = bits.map_err(|cause| wrong("bucket_bits", cause))?;
    let Link { dir, options } = Link::new(home, timeout, proxy)?;
    let joined = wait(py, None, |_| async move {
        let invitation = Invitation::read(&invitation)?;
        Profile::read(&front::join(&invitation, &dir, bits, &options).await?)
    });
    plain(py, &joined?)
}
